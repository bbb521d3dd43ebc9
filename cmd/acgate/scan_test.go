package main

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"acgate/cmd/internal/rig"
	"acgate/cmd/internal/starter"
	"acgate/mapping/testkit"
	"acgate/southbound/link"
)

const anyConsole = "--console=127.0.0.1:0"

func mustScan(t *testing.T, args ...string) rig.Result {
	t.Helper()
	result := rig.Run(t, append([]string{"scan", anyConsole}, args...)...)
	if result.Status != 0 {
		t.Fatalf("scan exited with %d:\n%s", result.Status, result.Stderr)
	}
	return result
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

// runPrinted runs a printed configuration, with a broker added to watch it through.
func runPrinted(t *testing.T, printed string) (client *rig.Client, state func(device string) string) {
	t.Helper()
	broker := rig.StartBroker(t)
	client = rig.Subscribe(t, broker.URL, "acgate/#")
	rig.StartGateway(t, fmt.Sprintf("%smqtt: {broker: %q}\nmodbus: {listen: '127.0.0.1:0'}\n", printed, broker.URL))
	return client, func(device string) string { return "acgate/" + starter.SiteName() + "/" + device + "/state" }
}

func TestScanFindsTheReferenceUnitsAndRunTakesThem(t *testing.T) {
	t.Parallel()
	units := rig.ServeReference(t, "hf3:3", "hf3-extended:47", "haiwu-hfim4:120", "precision:121", "daikin-ydt:253")
	units.Eval(`setattr(units[2], "answer", lambda request, answer=units[2].answer: `+
		`(reply := answer(request)) and (__import__("time").sleep(0.44) or reply))`, nil)

	result := mustScan(t, units.Port, "--addresses", "1-5,45-49,118-130,250-254")
	wantText(t, result.Stderr, "9600 baud [", "Found 5 units at 9600 baud")
	wantText(t, result.Stdout, "    timeout: ",
		"{name: ac3, address: 3, profile: hf3, modbus_unit: 3}",
		"{name: ac47, address: 47, profile: hf3-extended, modbus_unit: 47}",
		"{name: ac120, address: 120, profile: haiwu-hfim4, modbus_unit: 120} # HAIWU Special V1.0.D; answers after",
		"{name: ac121, address: 121, profile: precision, modbus_unit: 121}",
		"{name: ac253, address: 253, profile: daikin-ydt, modbus_unit: 247}")
	var writes int
	if units.Eval("sum(len(unit.writes) for unit in units)", &writes); writes > 0 {
		t.Errorf("the scan wrote %d times", writes)
	}

	client, state := runPrinted(t, result.Stdout)
	for _, address := range []int{3, 47, 120, 121, 253} {
		client.AwaitValue(state(fmt.Sprint("ac", address)), "room_temperature", units.Values(address)["room_temperature"])
	}
}

func TestScanFindsTheReferenceBoard(t *testing.T) {
	t.Parallel()
	board := rig.ServeReference(t, "daikin-native")
	printed := mustScan(t, board.Port, "--timeout", "2s").Stdout
	wantText(t, printed, "0878793131", "{name: ac1, line: 0, modbus_unit: 1}")
	client, state := runPrinted(t, strings.Replace(printed, `#password: "00000000"`, `password: "12345678"`, 1))
	client.AwaitValue(state("ac1"), "room_temperature", board.Values(0)["room_temperature"])
}

func TestScanSinglePrintsAConfigurationAndRefusesABusyPort(t *testing.T) {
	t.Parallel()
	for name, where := range map[string][]string{
		"serial": {"--link", filepath.Join(t.TempDir(), "一楼 #1: bus")},
		"server": {"--listen", "127.0.0.1:0"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			_, port := startSimulate(t, append(where, "precision:200")...)
			printed := mustScan(t, port, "--single", "--timeout", "2s").Stdout
			wantText(t, printed, "{name: ac200, address: 200, profile: precision")

			gateway := rig.StartGateway(t, printed, "--log-level", "debug")
			gateway.AwaitLog(`direction=\S+ device=ac200 bytes="~21C86000[0-9A-F]{60}`)
			if second := rig.Run(t, "scan", port); second.Status != exitFailed || second.Stdout != "" {
				t.Errorf("a scan of the gateway's port gave %+v", second)
			} else {
				wantText(t, second.Stderr, port+" is in use by", "acgate")
			}
		})
	}
}

func TestScanThatFindsNothingPrintsNoConfiguration(t *testing.T) {
	t.Parallel()
	_, port := startSimulate(t, "hf3:9")
	result := rig.Run(t, "scan", port, "--baud", "9600", "--addresses", "1-3")
	if result.Status != exitFailed || result.Stdout != "" {
		t.Errorf("got %+v", result)
	}
	wantText(t, result.Stderr, "heard at 9600 baud: silence", "What to check")
}

func TestScanWithNoPortListsThem(t *testing.T) {
	t.Parallel()
	ports, err := link.List()
	testkit.Must(t, err)
	result := mustScan(t)
	if got := strings.Count(result.Stdout, "\n"); got != len(ports) {
		t.Errorf("listed %d of %d ports", got, len(ports))
	}
	wantText(t, result.Stderr, "acgate scan PORT")
}

func TestScanRefusesAWrongCall(t *testing.T) {
	t.Parallel()
	absent := filepath.Join(t.TempDir(), "absent")
	for flags, want := range map[string]string{
		"--addresses=0-9":        `--addresses: "0" is not an address`,
		"--addresses=9-1":        "write 1-9",
		"--addresses=1,":         `"" is not an address`,
		"--baud=0":               "--baud: 0 is not a rate",
		"--stop-bits=3":          "--stop-bits: 3 is not 1 or 2",
		"--parity=evn":           `did you mean "even"`,
		"--gap=1h":               "--gap: 1h0m0s is outside",
		"--timeout=1h":           "--timeout: 1h0m0s is outside",
		"--single --addresses=1": "[addresses single]",
	} {
		result := rig.Run(t, append([]string{"scan", absent}, strings.Fields(flags)...)...)
		if wantText(t, result.Stderr, want); result.Status != exitUsage {
			t.Errorf("%s: exit status %d", flags, result.Status)
		}
	}
}

func TestGapThatScanPrintsCuresADeafUnit(t *testing.T) {
	t.Parallel()
	_, port := startSimulate(t, "precision:1", "--fault", "deaf,delay=300ms")
	printed := mustScan(t, port, "--baud", "9600", "--addresses", "1").Stdout
	wantText(t, printed, "profile: precision", "    gap: ")
	gap := regexp.MustCompile(`gap: (\S+)`).FindStringSubmatch(printed)[1]
	result := rig.Run(t, "write", port, "--address", "1", "--profile", "precision", "--gap", gap, "--timeout", "2s", "power=off")
	if result.Status != 0 || result.Stderr != "" {
		t.Errorf("with --gap %s, got %+v", gap, result)
	}
}

func TestScanNamesAReplyThatDoesNotFit(t *testing.T) {
	t.Parallel()
	for fault, want := range map[string][]string{
		"leading_byte,command=44H":             {"profile: hf3,", "the reply to 44H does not fit: its 66 characters are not laid out like the 64 expected"},
		"refuse,command=42H":                   {"profile: auto,", "it nearly fits hf3", "it refuses or does not answer 42H"},
		"leading_byte,command=42H,command=43H": {"profile: auto,", "the nearest is hf3;", "the reply to 42H does not fit", "the reply to 43H does not fit"},
	} {
		t.Run(fault, func(t *testing.T) {
			t.Parallel()
			_, port := startSimulate(t, "hf3:1", "--fault", fault)
			result := mustScan(t, port, "--addresses", "1", "--timeout", "1s")
			wantText(t, result.Stdout, want...)
			wantText(t, result.Stderr, want[1:]...)
		})
	}
}

func TestReadShowsTheCuresOfTwoReplies(t *testing.T) {
	t.Parallel()
	_, port := startSimulate(t, "hf3:1", "--fault", "leading_byte,command=42H,command=43H")
	result := rig.Run(t, "read", port, "--address", "1", "--timeout", "1s")
	wantText(t, result.Stderr, "the nearest profile is hf3,", "{command: 42H, dataflag: true}", "{command: 43H, dataflag: true}")
}

func TestReadSaysWhatItHeard(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		fault  string
		status int
		want   []string
	}{
		{"wrong_baud", exitFailed, []string{"a few bytes of garbage", "baud and parity"}},
		{"wrong_address", exitFailed, []string{"another address, 2", "use that address"}},
		{"silent,command=4FH", 0, []string{"Profile hf3,", "°C"}},
	} {
		t.Run(c.fault, func(t *testing.T) {
			t.Parallel()
			_, port := startSimulate(t, "hf3:1", "--fault", c.fault)
			result := rig.Run(t, "read", port, "--address", "1", "--timeout", "1s")
			for _, want := range c.want {
				wantOutcome(t, result, c.status, want)
			}
		})
	}
}

func TestEveryCommandSaysWhatItHeard(t *testing.T) {
	t.Parallel()
	for fault, want := range map[string]string{"address_zero": "from address 0", "other_equipment": "CID1 46H", "damaged_requests": "RTN 02H"} {
		t.Run(fault, func(t *testing.T) {
			t.Parallel()
			_, port := startSimulate(t, "hf3:1", "--fault", fault)
			for _, call := range []string{"scan --addresses 1", "read --address 1", "write --address 1 --profile hf3 power=off"} {
				result := rig.Run(t, append(slices.Insert(strings.Fields(call), 1, port), "--timeout", "1s")...)
				if wantText(t, result.Stderr, want); result.Status != exitFailed {
					t.Errorf("%s: exit status %d", call, result.Status)
				}
			}
		})
	}
}
