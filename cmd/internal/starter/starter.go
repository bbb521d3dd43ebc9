// Package starter writes a first configuration for one bus, as scan and simulate
// print it.
package starter

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"acgate/cmd/internal/plaintext"
	"acgate/mapping"
	"acgate/northbound/access"
	"acgate/southbound"
	"acgate/southbound/link"
	"acgate/southbound/scan"
)

// A Config is what is known of the bus.
type Config struct {
	ProfilesDir string         // "" if there is none
	Console     access.Address // "" for the first free port on loopback

	Line       link.Settings
	Caller     link.Caller // the DTU that dialled in, if any
	ListenOnly bool
	Timeout    time.Duration
	Gap        *time.Duration // nil for the default
	Units      []scan.Unit
	Boards     []Board
	Doubts     []scan.Doubt
	Password   string // of every board; known only when they are simulated
}

// A Board is a Daikin board on a cable or behind a modem.
type Board struct {
	scan.Board
	Phone link.Phone // "" on a cable
}

// OptionalSections ends every configuration. The sections are commented out,
// because each site must choose which it needs and who may reach them.
const OptionalSections = `
# To turn a section on, remove the # that starts each of its lines.
#mqtt:
#  broker: tcp://localhost:1883
#  home_assistant: true
#modbus:
#  listen: 127.0.0.1:5020  # 0.0.0.0:502 serves the network, and needs root or the service
#  write_from: [127.0.0.1] # add the masters that may write
`

// YAML returns the text of the configuration file.
func (c *Config) YAML() string {
	var text strings.Builder
	line := func(format string, args ...any) { fmt.Fprintf(&text, format+"\n", args...) }

	line("# Start it with: acgate run --config FILE")
	line("name: %s # must be unique on the MQTT broker", SiteName())
	if c.ProfilesDir != "" {
		line("profiles_dir: %q", absolute(c.ProfilesDir))
	}
	line("\nbuses:\n  - name: bus1")
	for _, setting := range c.busSettings() {
		line("    %s", setting)
	}
	if len(c.Units) > 0 {
		line("    devices:")
	}
	for i, id := range unitIDs(c.Units) {
		line("      - %s", c.deviceEntry(c.Units[i], id))
		if c.Units[i].Tunnel && c.Password == "" && !c.ListenOnly {
			line("      # To set its mode, setpoint and fan, add its line (0-2) and the board's password.")
		}
	}
	for _, d := range c.Doubts {
		line("      # address %d is left out: %s", d.Address, plaintext.Printable(d.Why))
	}
	for _, entry := range c.boardEntries() {
		line("    %s", entry)
	}
	line("\nhttp:\n  listen: %q", c.consoleAddress())
	return text.String() + OptionalSections
}

// busSettings returns the port, the rate, and whatever else is not the default.
func (c *Config) busSettings() []string {
	var defaults southbound.BusConfig
	defaults.SetDefaults()
	port := c.Line.Port
	// A relative path would depend on where the gateway is started. COM3 is no path.
	if info, err := os.Lstat(port); err == nil && (info.Mode()&os.ModeSymlink != 0 || strings.Contains(port, "/")) {
		port = absolute(port)
	}
	lines := []string{"port: " + strconv.Quote(port), fmt.Sprint("baud: ", c.Line.Baud)}
	add := func(differs bool, line string) {
		if differs {
			lines = append(lines, line)
		}
	}
	add(c.ListenOnly, "listen_only: true # another master polls; acgate sends nothing")
	add(c.Line.Parity != defaults.Parity, fmt.Sprint("parity: ", c.Line.Parity))
	add(c.Line.StopBits != defaults.StopBits, fmt.Sprint("stop_bits: ", c.Line.StopBits))
	add(c.Line.FlowControl != defaults.FlowControl, fmt.Sprint("flow_control: ", c.Line.FlowControl))
	add(c.Line.RS485 != defaults.RS485, fmt.Sprint("rs485: ", c.Line.RS485))
	add(c.Timeout > defaults.Timeout, fmt.Sprint("timeout: ", c.Timeout))
	if c.Gap != nil {
		lines = append(lines, fmt.Sprint("gap: ", *c.Gap))
	}
	return append(lines, c.dialInSettings()...)
}

// unitIDs gives each unit its address as its Modbus unit id. One whose address is
// too high for that gets the highest id that is free, or 0 if none is.
func unitIDs(units []scan.Unit) []byte {
	ids, spare := make([]byte, len(units)), byte(mapping.LastModbusUnit)
	for i, u := range units {
		if u.Address <= mapping.LastModbusUnit {
			ids[i] = u.Address
			continue
		}
		for spare > 0 && slices.ContainsFunc(units, func(other scan.Unit) bool { return other.Address == spare }) {
			spare--
		}
		ids[i] = spare
		if spare > 0 {
			spare--
		}
	}
	return ids
}

func (c *Config) deviceEntry(u scan.Unit, id byte) string {
	entry := fmt.Sprintf("{name: ac%d, address: %[1]d, profile: %s", u.Address, cmp.Or(u.Profile, mapping.AutoProfile))
	if id != 0 {
		entry += fmt.Sprint(", modbus_unit: ", id)
	}
	if u.Tunnel && c.Password != "" && !c.ListenOnly {
		entry += fmt.Sprintf(", line: 0, password: %q", c.Password)
	}
	if note := DescribeUnit(u); note != "" {
		return entry + "} # " + note
	}
	return entry + "}"
}

// DescribeUnit returns a unit's nameplate or why its dialect is unknown, the replies
// that do not fit, and its delay if it is slow.
func DescribeUnit(u scan.Unit) string {
	const slow = 200 * time.Millisecond
	var notes []string
	add := func(format string, args ...any) { notes = append(notes, fmt.Sprintf(format, args...)) }
	switch plate := strings.Fields(u.Nameplate.Vendor + " " + u.Nameplate.Model + " " + u.Nameplate.Firmware); {
	case len(u.Candidates) > 0:
		add("not sure of the dialect (VER %02XH); its replies fit %v, so set profile by hand", u.Version, u.Candidates)
	case u.Near != "":
		add("it nearly fits %s, and takes no writes until you set that profile", u.Near)
	case u.Nearest != "":
		add("no profile fits its replies (VER %02XH); the nearest is %s", u.Version, u.Nearest)
	case u.Profile == "":
		add("no profile fits its replies (VER %02XH); it needs one of its own", u.Version)
	case len(plate) > 0:
		add("%s", strings.Join(plate, " "))
	}
	for _, m := range u.Mismatches {
		add("the reply to %s does not fit: %s", m.Command, m.How.Cause().EN)
	}
	if len(u.Unanswered) > 0 {
		add("it refuses or does not answer %s", strings.Join(u.Unanswered, ", "))
	}
	if u.Nearest != "" || len(u.Mismatches)+len(u.Unanswered) > 0 {
		add("'acgate read' shows more")
	}
	if u.Delay > slow {
		add("answers after %v", u.Delay.Round(10*time.Millisecond))
	}
	return plaintext.Printable(strings.Join(notes, "; "))
}

func (c *Config) boardEntries() (lines []string) {
	add := func(format string, args ...any) { lines = append(lines, fmt.Sprintf(format, args...)) }
	id := 0
	for i, b := range c.Boards {
		if i == 0 && b.Phone != "" {
			add("modem: {call_interval: 1h, answer: true}")
		}
		if i == 0 {
			add("boards:")
		}
		add("  - name: board%d", i+1)
		if b.Phone != "" {
			add("    phone: %q\n        id: %q", b.Phone, b.ID)
		} else if b.ID != "" {
			add("    # its ID is %s", plaintext.Printable(b.ID))
		}
		if c.Password != "" {
			add("    password: %q", c.Password)
		} else {
			add(`    #password: "00000000" # fill it in, if the board has one`)
		}
		add("    devices:")
		if len(b.Lines) == 0 {
			add("      # The board named no line, perhaps for want of a login. It may have lines 1 and 2 too.")
			b.Lines = []uint8{0}
		}
		for _, line := range b.Lines {
			id++
			add("      - {name: ac%d, line: %d, modbus_unit: %[1]d}", id, line)
		}
	}
	return lines
}

var notInName = regexp.MustCompile(`[^a-z0-9_-]+`)

// SiteName returns a name for the gateway, made from the host name.
func SiteName() string {
	const longest = 32
	host, _ := os.Hostname() // without it, the name is just "site"
	host, _, _ = strings.Cut(strings.ToLower(host), ".")
	name := "site-" + notInName.ReplaceAllString(host, "")
	return strings.TrimRight(name[:min(len(name), longest)], "-")
}

// absolute returns a path that means the same from any folder.
func absolute(path string) string {
	if whole, err := filepath.Abs(path); err == nil {
		return whole
	}
	return path
}

func (c *Config) consoleAddress() access.Address {
	const usualPort, tries = 8080, 20
	if c.Console != "" {
		return c.Console
	}
	for port := usualPort; port < usualPort+tries; port++ {
		if listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port)); err == nil {
			listener.Close()
			return access.Address(listener.Addr().String())
		}
	}
	return "127.0.0.1:0" // the gateway's log names the port
}
