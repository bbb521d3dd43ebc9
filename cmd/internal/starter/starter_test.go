package starter

import (
	"slices"
	"strings"
	"testing"
	"time"

	"acgate/gateway/config"
	"acgate/mapping"
	"acgate/mapping/fault"
	"acgate/mapping/testkit"
	"acgate/southbound/link"
	"acgate/southbound/scan"
)

func TestStarterConfiguration(t *testing.T) {
	t.Parallel()
	c := Config{Console: "127.0.0.1:8080", Timeout: 700 * time.Millisecond}
	c.Line = link.Settings{Port: "COM3", Baud: 2400, Parity: link.EvenParity, StopBits: 2, FlowControl: link.NoFlowControl, RS485: link.RTSHigh}
	c.Units = []scan.Unit{
		{Address: 1, Profile: "hf3", Nameplate: mapping.Nameplate{Model: "X\u2028read_only: true\x1b[2J"}},
		{Address: 2, Version: 0x99, Candidates: []mapping.ProfileName{"precision"}},
		{Address: 247, Version: 0x42, Delay: 450 * time.Millisecond},
		{Address: 250, Profile: "daikin-ydt", Tunnel: true},
		{Address: 254, Profile: "precision"},
	}
	c.Doubts = []scan.Doubt{{Address: 9, Why: "two units answer"}}
	testkit.Golden(t, "starter.golden", strings.Replace(c.YAML(), SiteName(), "site-HOST", 1))

	uncommented := strings.NewReplacer("\n#m", "\nm", "\n#  ", "\n  ").Replace(c.YAML())
	cfg, err := config.Parse("starter.yaml", []byte(uncommented))
	testkit.Must(t, err)
	if cfg.ReadOnly || cfg.MQTT == nil || cfg.Modbus == nil || cfg.Buses[0].Settings != c.Line {
		t.Errorf("it reads as %+v", cfg)
	}
}

func TestUnitsNoteNamesEachReplyThatDoesNotFit(t *testing.T) {
	t.Parallel()
	long := mapping.ReplyMismatch{Command: "44H", How: fault.ReplyLength.New(fault.Int("actual", 66), fault.Int("expected", 64))}
	odd := mapping.ReplyMismatch{Command: "42H", How: fault.ReplyField.New(fault.String("raw", `"09C4"`), fault.String("point", "room_temperature"))}
	var notes strings.Builder
	for _, u := range []scan.Unit{
		{Profile: "hf3"},
		{Profile: "hf3", Mismatches: []mapping.ReplyMismatch{long}, Nameplate: mapping.Nameplate{Model: "100%"}},
		{Profile: "precision", Unanswered: []string{"85H", "43H"}, Delay: time.Second},
		{Near: "hf3", Mismatches: []mapping.ReplyMismatch{odd}},
		{Near: "hf3", Unanswered: []string{"42H"}},
		{Version: 0x30, Nearest: "hf3", Mismatches: []mapping.ReplyMismatch{odd, long}, Unanswered: []string{"43H"}},
		{Version: 0x55, Nearest: "hf3"},
	} {
		notes.WriteString("# " + DescribeUnit(u) + "\n")
	}
	testkit.Golden(t, "notes.golden", notes.String())
}

func TestFullBusRunsOutOfUnitIDs(t *testing.T) {
	t.Parallel()
	var units []scan.Unit
	for address := byte(2); address <= 250; address++ {
		units = append(units, scan.Unit{Address: address})
	}
	if got := unitIDs(units)[245:]; !slices.Equal(got, []byte{247, 1, 0, 0}) {
		t.Errorf("addresses 247 to 250 got the ids %v", got)
	}
}
