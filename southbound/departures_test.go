package southbound

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
	"acgate/mapping/profiles"
	"acgate/mapping/settings"
	"acgate/mapping/testkit"
	"acgate/southbound/internal/writetest"
	"acgate/southbound/simulator"
	"acgate/southbound/ydt1363"
)

// A departure is one way in which a firmware's reply differs from its document.
type departure struct {
	name   string
	change func(reply *ydt1363.Frame) // nil if the unit ignores the command
}

var departures = []departure{
	{"a byte more", func(r *ydt1363.Frame) { r.Info += "00" }},
	{"two more", func(r *ydt1363.Frame) { r.Info += "0000" }},
	{"a byte in front", func(r *ydt1363.Frame) { r.Info = "00" + r.Info }},
	{"a byte less", func(r *ydt1363.Frame) { r.Info = r.Info[:len(r.Info)-2] }},
	{"empty", func(r *ydt1363.Frame) { r.Info = "" }},
	{"refused", func(r *ydt1363.Frame) { r.CID2, r.Info = byte(ydt1363.UnknownCommand), "" }},
	{"ignored", nil},
	{"busy", func(r *ydt1363.Frame) { r.CID2, r.Info = 0xE2, "" }},
}

// depart changes every good reply to one command.
func (s *scene) depart(command byte, d departure) {
	if d.change == nil {
		s.wire.Inject(simulator.Injection{Fault: simulator.Silent, Commands: []byte{command}})
		return
	}
	s.tamper = func(request byte, reply *ydt1363.Frame) {
		if request == command && reply.Info != "" {
			d.change(reply)
		}
	}
}

// useDocumentedPrecision makes unit 1 send the shorter replies of the vendor's document.
func (s *scene) useDocumentedPrecision() {
	for _, read := range s.profile("precision").Reads {
		documented := map[byte]int{0x82: 14, 0x85: 67, 0x43: 19}[read.Query.CID2]
		for _, point := range read.Points[min(documented, len(read.Points)):] {
			if documented > 0 {
				s.units[1].Set(point, mapping.Null)
			}
		}
	}
}

// isUndetectable reports whether a byte in front gives a length that the profile accepts too.
func isUndetectable(unit string, command byte, d departure) bool {
	hasTail := unit == "emerson-datamate3000" && command != 0x42
	return d.name == "a byte in front" && (hasTail || unit == "precision-documented" && command == 0x85)
}

func TestOneOddReplyCostsOnlyItsOwnPoints(t *testing.T) {
	catalog, err := builtIn()
	testkit.Must(t, err)
	for _, unit := range append(slices.Clone(allDialects), "precision-documented") {
		dialect := strings.TrimSuffix(unit, "-documented")
		profile, _ := catalog.Get(mapping.ProfileName(dialect))
		var commands []byte
		for _, read := range profile.Reads {
			commands = append(commands, read.Query.CID2)
		}
		t.Run(unit, func(t *testing.T) {
			t.Parallel()
			for _, command := range slices.Compact(slices.Sorted(slices.Values(commands))) {
				for _, d := range departures {
					for _, configured := range []string{dialect, "auto"} {
						if !isUndetectable(unit, command, d) {
							t.Run(fmt.Sprintf("%02XH/%s/%s", command, d.name, configured), func(t *testing.T) { tryDeparture(t, configured, unit, command, d) })
						}
					}
				}
			}
		})
	}
}

func tryDeparture(t *testing.T, configured, unit string, command byte, d departure) {
	dialect, isDocumented := strings.CutSuffix(unit, "-documented")
	play(t, []string{configured + "/" + dialect}, func(s *scene) {
		if isDocumented {
			s.useDocumentedPrecision()
		}
		if dialect == "daikin-ydt" { // without its 43H, only this tells it from a standard unit
			s.units[1].SetNameplate(mapping.Nameplate{Vendor: "SHANGHAI DAIKIN", Model: "DIS2001"})
		}
		s.cfg.PollInterval = 20 * second
		s.depart(command, d)
		s.run(0)
		if isDocumented && command == 0x85 && d.name == "a byte more" {
			s.pass(90 * second) // this is the longer form, whose extra alarms then read normal
		} else {
			s.watch(90 * second)
		}

		now, excused := s.now(1), map[mapping.PointName]bool{mapping.Clock: true}
		for _, read := range s.profile(dialect).Reads {
			for _, point := range read.Points {
				excused[point] = excused[point] || read.Query.CID2 == command
			}
		}
		for point, held := range s.units[1].Values() {
			f, _ := now.Model.Feature(point)
			if isOwn := excused[point] || f != nil && f.StandsForAnother(); !isOwn && now.Value(point) != held {
				s.Fatalf("%s is %s, not %s; the unit is %s as %s: %s", point, now.Value(point), held, now.Availability, now.Model.Profile, now.Trouble)
			}
		}
		if s.outages() > 0 {
			s.Errorf("it was offline: %q", s.log())
		}
		s.wantExplanation(command, d)
		if configured == "auto" {
			return
		}
		write := s.submit(1, "power=off")[0]
		s.pass(20 * second)
		if result := write.Result(); !result.Status.Succeeded() || s.units[1].Value(mapping.Power).IsTrue() {
			s.Errorf("switching off ended %s: %v", result.Status, result.Err)
		}
	})
}

// wantExplanation checks that the points which a departure makes null have the right reason.
func (s *scene) wantExplanation(command byte, d departure) {
	s.Helper()
	want := fault.FirmwareDiffers
	if slices.Contains([]string{"refused", "ignored", "busy"}, d.name) {
		want = fault.CommandUnanswered
	}
	if d.change == nil {
		s.pass(time.Minute) // some dialects have dozens of parameters, and each takes three timeouts
	}
	now := s.now(1)
	for _, read := range s.units[1].Profile().Reads {
		for _, point := range read.Points {
			if _, isRead := now.Age(point); isRead || read.Query.CID2 != command || !now.Model.Has(point) {
				continue
			}
			if reason := now.NullReason(point); reason == nil || reason.Kind() != want {
				s.Fatalf("%s is null because of %v, want %s", point, reason, want.Code)
			}
		}
	}
}

func (s *scene) hasFault(kind *fault.Kind) bool { return s.bus.Devices[0].Faults.Has(kind) }

// override gives device 1 some settings, as a configuration writes them.
func (s *scene) override(yaml string) {
	doc, err := settings.Parse("device.yaml", []byte(yaml))
	testkit.Must(s, err)
	doc.Decode(&s.cfg.Devices[0].Options)
	testkit.Must(s, doc.Err())
}

func TestOddReplyOfAUnitThatIgnores4FHCostsOnlyItsOwnPoints(t *testing.T) {
	for _, d := range departures {
		for _, configured := range []string{"hf3", "auto"} {
			t.Run(d.name+"/"+configured, func(t *testing.T) {
				play(t, []string{configured + "/hf3"}, func(s *scene) {
					s.wire.Inject(simulator.Injection{Fault: simulator.Silent, Commands: []byte{ydt1363.GetVersion}})
					s.depart(0x43, d)
					s.run(0)
					s.watch(10 * time.Minute)
					if s.outages() > 0 || s.now(1).Value(mapping.AlarmCount).IsNull() {
						s.Errorf("after %d outages it is %s: %q", s.outages(), s.now(1).Availability, s.log())
					}
				})
			})
		}
	}
}

// With a byte in front, 43H of a unit that is off is also that of a running unit with one value of its vendor.
func TestStandardUnitThatIsOffIsNeverShownAsOn(t *testing.T) {
	for _, dialect := range []string{"ydt1363", "ydt1363-float"} {
		for _, configured := range []string{dialect, "auto"} {
			play(t, []string{configured + "/" + dialect}, func(s *scene) {
				s.units[1].Set(mapping.Power, mapping.Bool(false))
				s.depart(0x43, departures[2])
				s.run(0)
				s.watch(time.Minute)
				if why := s.now(1).NullReason(mapping.Power); why == nil || why.Kind() != fault.NullMayBeShifted {
					s.Errorf("power is %s, because of %v", s.now(1).Value(mapping.Power), why)
				}
			})
		}
	}
}

func TestOverrideShowsThePowerOfAStandardUnitWithOneVendorValue(t *testing.T) {
	for info, override := range map[string]string{"00000100": "reads: [{command: 43H, dataflag: true}]", "00000101": "{}", "0000020000": "{}"} {
		play(t, []string{"auto/ydt1363"}, func(s *scene) {
			s.tamper = func(request byte, reply *ydt1363.Frame) {
				if request == 0x43 {
					reply.Info = info
				}
			}
			s.override(override)
			s.run(time.Minute)
			s.wantTruth(1)
		})
	}
}

func TestOddReplyBlocksOnlyTheWritesThatDependOnIt(t *testing.T) {
	for _, test := range []struct {
		dialect          string
		command          byte
		blocked, allowed string
	}{
		{"hf3", 0xCB, "setpoint=25", "mode=heat"},
		{"hf3", 0xCB, "temperature_alarm_high=40", "start_temperature=30"},
		{"hf3", 0x47, "start_temperature=30", "temperature_alarm_high=40"},
		{"hf3-extended", 0xC7, "free_cooling_temperature=20", "setpoint=25"},
		{"haiwu-hfim4", 0x47, "setpoint=25", "clock=now"},
	} {
		play(t, []string{test.dialect}, func(s *scene) {
			s.depart(test.command, departures[2])
			s.run(second) // the write comes before the parameters have been read
			blocked := s.submit(1, test.blocked)
			writetest.Await(s, blocked, mapping.Rejected)
			if blocked[0].Result().IsTemporary() {
				s.Errorf("%s is refused only for now, although the reply has never fitted", test.blocked)
			}
			if writes := s.units[1].Writes(); len(writes) > 0 {
				s.Errorf("%s sent %v", test.blocked, writes)
			}
			s.set(1, test.allowed, mapping.Confirmed)
			s.set(1, "power=off", mapping.Confirmed)
		})
	}
}

func TestParameterThatIsNotGivenIsNotWrittenBesideAnOddReply(t *testing.T) {
	play(t, []string{"hf3"}, func(s *scene) {
		s.depart(0x42, departures[2])
		s.wire.Inject(simulator.Injection{Fault: simulator.Refuse, Commands: []byte{0x47}})
		s.run(10 * second)
		s.set(1, "start_temperature=30", mapping.Rejected)
		s.set(1, "power=off", mapping.Confirmed)
	})
}

func TestNearFitTakesNoWritesAndSaysWhy(t *testing.T) {
	play(t, []string{"auto/precision"}, func(s *scene) {
		s.depart(0x42, departures[0])
		s.run(time.Minute)
		s.set(1, "power=off", mapping.Rejected)
		s.wantLog("recognised", "set profile: precision", "42H does not fit profile precision: its 62 characters are not laid out like the 60 expected")
		now := s.now(1)
		// The cures are tail and ignore. With dataflag, the room would be at -153.5 °C.
		if m := now.Mismatches(); len(m) != 1 || len(m[0].Cures) != 2 || now.NullReason(mapping.RoomTemperature).Kind() != fault.FirmwareDiffers {
			s.Errorf("the mismatches are %+v, and the reason is %v", m, now.NullReason(mapping.RoomTemperature))
		}
	})
}

func TestNearFitByAccidentEnds(t *testing.T) {
	play(t, []string{"auto/precision"}, func(s *scene) {
		s.tamper = func(request byte, reply *ydt1363.Frame) {
			if request == 0x42 && time.Since(s.start) < 5*second {
				reply.Info = reply.Info[:min(len(reply.Info), 8)]
			}
		}
		s.run(time.Minute)
		s.wantTruth(1)
		s.set(1, "power=off", mapping.Confirmed)
		if s.hasFault(fault.NearFit) || s.hasFault(fault.FirmwareDiffers) || s.now(1).Mismatches() != nil {
			s.Errorf("faults remain: %v", s.bus.Devices[0].Faults.Active())
		}
	})
}

func TestOverrideCuresAReplyAlsoDuringRecognition(t *testing.T) {
	for _, configured := range []string{"hf3", "auto"} {
		play(t, []string{configured + "/hf3"}, func(s *scene) {
			s.depart(0x43, departures[2])
			s.override("reads: [{command: 43H, dataflag: true}]")
			s.run(time.Minute)
			s.wantTruth(1)
			s.set(1, "setpoint=25", mapping.Confirmed)
		})
	}
}

func TestIgnoredCommandIsNeverSent(t *testing.T) {
	for _, configured := range []string{"ydt1363", "auto"} {
		play(t, []string{configured + "/ydt1363"}, func(s *scene) {
			s.override("reads: [{command: 47H, ignore: true}, {command: 51H, ignore: true}]")
			s.tamper = func(request byte, _ *ydt1363.Frame) {
				if request == 0x47 || request == 0x51 {
					s.Errorf("%02XH was sent", request)
				}
			}
			s.run(2 * time.Minute)
			s.set(1, "setpoint=25", mapping.Rejected)
			s.set(1, "power=off", mapping.Confirmed)
			if why := s.now(1).NullReason(mapping.Setpoint); why == nil || why.Kind() != fault.NullIgnored {
				s.Errorf("setpoint is null because of %v", why)
			}
		})
	}
}

func TestUnrecognisedUnitIsComparedWithTheNearestProfile(t *testing.T) {
	play(t, []string{"auto/hf3"}, func(s *scene) {
		s.tamper = func(request byte, reply *ydt1363.Frame) {
			if request == 0x42 || request == 0x44 {
				departures[2].change(reply)
			}
		}
		s.run(10 * second)
		s.wantLog("the nearest profile is hf3, but the reply to 42H does not fit it: its 63 characters")
		if m := s.now(1).Mismatches(); len(m) != 2 {
			s.Errorf("the mismatches are %+v", m)
		}
	})
}

func TestOneRefusalHidesNoAlarm(t *testing.T) {
	for _, configured := range []string{"hf3", "auto"} {
		for _, command := range []byte{0x42, 0x44, 0x47} {
			play(t, []string{configured + "/hf3"}, func(s *scene) {
				var refuses atomic.Bool
				refuses.Store(true) // the first comes during recognition, or while the unit joins
				s.tamper = func(request byte, reply *ydt1363.Frame) {
					if request == command && refuses.Swap(false) {
						reply.CID2, reply.Info = 0xE2, ""
					}
				}
				s.run(9 * second)
				s.wantTruth(1)
				refuses.Store(true)
				s.pass(2 * second)
				s.units[1].Set("alarm_high_pressure", mapping.Choice(mapping.Fault))
				s.pass(5 * second)
				s.wantTruth(1)
				s.set(1, "setpoint=25", mapping.Confirmed)
			})
		}
	}
}

func TestEveryListedVersionIsTried(t *testing.T) {
	for _, configured := range []string{"hf3", "auto"} {
		play(t, []string{configured + "/"}, func(s *scene) {
			older := *s.profile("hf3")
			older.Version = 0x20
			s.units[1] = simulator.NewUnit(&older, 1)
			s.units[1].Freeze()
			s.wire.Add(s.units[1])
			s.wire.Inject(simulator.Injection{Fault: simulator.StrictVersion})
			s.run(map[string]time.Duration{"hf3": 5 * second, "auto": time.Minute}[configured])
			s.wantTruth(1)
			s.set(1, "setpoint=25", mapping.Confirmed)
		})
	}
}

func TestOtherDeviceCode(t *testing.T) {
	dir := t.TempDir()
	testkit.Must(t, os.WriteFile(filepath.Join(dir, "mine.yaml"), []byte("extends: hf3\ncid1: 66H"), 0o600))
	catalog, err := profiles.Load(dir)
	testkit.Must(t, err)
	play(t, []string{"mine/", "auto/", "auto/hf3"}, func(s *scene) {
		s.catalog = catalog
		s.connect(1, "mine")
		s.connect(2, "mine")
		s.run(20 * second)
		s.wantTruth(1, 2, 3)
		s.set(2, "setpoint=25", mapping.Confirmed)
		if got := fmt.Sprint(s.now(2).Model.Profile, " ", s.now(3).Model.Profile); got != "mine hf3" || s.outages() > 0 {
			s.Errorf("the profiles are %s, after %d outages", got, s.outages())
		}
	})
}

func TestFillValueIsLoggedOnceAndKeepsTheAlarm(t *testing.T) {
	play(t, []string{"auto/haiwu-hfim4"}, func(s *scene) {
		s.tamper = func(request byte, reply *ydt1363.Frame) {
			if request == 0x42 && reply.Info != "" {
				reply.Info = reply.Info[:30] + "7FFF" + reply.Info[34:]
			}
		}
		s.units[1].Set(mapping.RoomTemperature, mapping.Null)
		s.units[1].Set("alarm_room_temperature_sensor", mapping.Choice(mapping.Fault))
		s.run(time.Hour)
		s.wantTruth(1)
		s.wantLog("recognised", `sends \"7FFF\" for room_temperature`)
		if why := s.now(1).NullReason(mapping.RoomTemperature); why == nil || why.Kind() != fault.NullFillValue {
			s.Errorf("the reason is %v", why)
		}
	})
}

func TestWriteToABitKeepsItsNeighbours(t *testing.T) {
	play(t, []string{"hf3-extended"}, func(s *scene) {
		others := "0"
		s.tamper = func(_ byte, reply *ydt1363.Frame) {
			if strings.HasPrefix(reply.Info, "004E") {
				reply.Info = "004E00" + others + reply.Info[7:]
			}
		}
		s.run(30 * second)
		others = "6" // they change at the keypad after the last poll
		s.set(1, "keypad_lock=true", mapping.Confirmed)
		if writes := s.units[1].Writes(); len(writes) != 1 || writes[0].Query.Info != "004E0061" {
			s.Errorf("it got %v", writes)
		}
	})
}

func TestDataMateShowsPowerOnlyWhileItsRepliesAgree(t *testing.T) {
	play(t, []string{"emerson-datamate3000"}, func(s *scene) {
		shifted := false
		s.tamper = func(request byte, reply *ydt1363.Frame) {
			if request == 0x43 && shifted {
				reply.Info = "00" + reply.Info
			}
		}
		s.run(10 * second)
		watcher := s.table.Watch()
		defer watcher.Stop()
		s.units[1].Set(mapping.Power, mapping.Bool(false))
		for s.now(1).Value(mapping.Power).IsTrue() {
			<-watcher.Changed
		}
		if got := s.now(1).Value(mapping.Power); got != mapping.Bool(false) {
			s.Errorf("switching off at the keypad passed through %s", got)
		}

		shifted = true
		s.set(1, "power=on", mapping.Accepted)
		if why := s.now(1).NullReason(mapping.Power); why == nil || why.Kind() != fault.NullRepliesDisagree {
			s.Errorf("power is %s, because of %v", s.now(1).Value(mapping.Power), why)
		}
	})
}

func TestNearFitRefusesWritesForGoodOnlyIfItsCauseLasts(t *testing.T) {
	refuse := func(code byte) func(*ydt1363.Frame) {
		return func(reply *ydt1363.Frame) { reply.CID2, reply.Info = code, "" }
	}
	for name, c := range map[string]struct {
		change      func(*ydt1363.Frame)
		isTemporary bool
	}{
		"busy":            {refuse(0xE2), true},
		"unknown command": {refuse(0x04), false},
		"another length":  {func(reply *ydt1363.Frame) { reply.Info += "00" }, false},
	} {
		play(t, []string{"auto/precision"}, func(s *scene) {
			s.tamper = func(request byte, reply *ydt1363.Frame) {
				if request == 0x42 {
					c.change(reply)
				}
			}
			s.run(time.Minute)
			result := s.submit(1, "power=off")[0].Result()
			if !s.hasFault(fault.NearFit) || result.Status != mapping.Rejected || result.IsTemporary() != c.isTemporary {
				s.Errorf("%s: %s (%v), temporary: %t", name, result.Status, result.Err, result.IsTemporary())
			}
		})
	}
}

func TestEveryPointThatARefusalMakesNullHasAReason(t *testing.T) {
	for _, dialect := range allDialects {
		for _, command := range []byte{0x42, 0x43, 0x44, 0x47} {
			play(t, []string{dialect}, func(s *scene) {
				s.run(20 * second)
				before := s.now(1)
				s.wire.Inject(simulator.Injection{Fault: simulator.Refuse, Commands: []byte{command}})
				s.pass(2 * time.Minute)
				now := s.now(1)
				for f, value := range now.All() {
					if now.IsOnline() && value.IsNull() && !before.Value(f.Name).IsNull() && now.NullReason(f.Name) == nil {
						s.Errorf("%s, %02XH: %s is null with no reason", dialect, command, f.Name)
					}
				}
			})
		}
	}
}

// A Modbus master never repeats a write after a refusal that is not temporary.
func TestRepliesThatOnceFittedRefuseWritesOnlyForNow(t *testing.T) {
	for _, dialect := range []string{"hf3", "haiwu-hfim4", "precision"} {
		for _, configured := range []string{dialect, "auto"} {
			for name, isOdd := range map[string]func(command byte) bool{
				"the parameters": func(command byte) bool { return command == 0x47 || command == 0xCB },
				"every reply":    func(byte) bool { return true },
			} {
				t.Run(configured+"/"+dialect+"/"+name, func(t *testing.T) {
					play(t, []string{configured + "/" + dialect}, func(s *scene) { tryPassingDeparture(s, isOdd) })
				})
			}
		}
	}
}

func tryPassingDeparture(s *scene, isOdd func(command byte) bool) {
	var departs atomic.Bool
	s.tamper = func(request byte, reply *ydt1363.Frame) {
		if departs.Load() && isOdd(request) && reply.Info != "" {
			reply.Info = reply.Info[:4]
		}
	}
	s.run(30 * second)
	departs.Store(true)
	s.pass(2 * time.Minute)
	write := s.submit(1, "setpoint=25")[0]
	s.pass(20 * second)
	if result := write.Result(); result.Status != mapping.Rejected || !result.IsTemporary() {
		s.Errorf("the write ended %s (%v), temporary: %t", result.Status, result.Err, result.IsTemporary())
	}

	departs.Store(false)
	s.pass(10 * time.Minute)
	s.set(1, "setpoint=25", mapping.Confirmed)
}
