package southbound

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"acgate/mapping"
	"acgate/southbound/link"
	"acgate/southbound/simulator"
	"acgate/southbound/ydt1363"
)

const serialServer = "tcp://192.0.2.10:4001" // the scene's cable stands in for it

func namedAndAuto(t *testing.T, dialect string, test func(*scene)) {
	t.Helper()
	for _, configured := range []string{dialect, "auto"} {
		t.Run(configured, func(t *testing.T) { play(t, []string{configured + "/" + dialect}, test) })
	}
}

func (s *scene) count(n int, cause mapping.Cause) uint64 {
	for c, count := range s.bus.Devices[n-1].Counters.Errors {
		if c == cause {
			return count
		}
	}
	return 0
}

func TestUnusableUnitIsReportedByWhatWasHeard(t *testing.T) {
	for _, c := range []struct {
		injection    simulator.Injection
		reason, text string
	}{
		{simulator.Injection{Fault: simulator.AddressZero}, "reply_from_invalid_address", "from address 0"},
		{simulator.Injection{Fault: simulator.WrongAddress}, "reply_from_other_address", "another address, 2"},
		{simulator.Injection{Fault: simulator.OtherEquipment}, "other_equipment", "CID1 46H"},
		{simulator.Injection{Fault: simulator.DamagedRequests}, "requests_damaged", "RTN 02H"},
		{simulator.Injection{Fault: simulator.DamagedRequests, Commands: []byte{0x42, 0x43, 0x44}}, "requests_damaged", "RTN 02H"},
		{simulator.Injection{Fault: simulator.WrongBaud}, "only_garbage", "baud and parity"},
		{simulator.Injection{Fault: simulator.Late, Commands: []byte{0x42, 0x43, 0x44}}, "replies_late", "timeout"},
	} {
		for _, port := range []string{"/dev/sim", serialServer} {
			t.Run(fmt.Sprintf("%s/%X/%.3s", c.reason, c.injection.Commands, port), func(t *testing.T) {
				namedAndAuto(t, "hf3", func(s *scene) {
					s.cfg.Port = port
					cure := s.wire.Inject(c.injection)
					s.run(3 * time.Minute)
					s.wantFaults("", "unit_offline/"+c.reason)
					s.wantLog(c.text)
					cure()
					s.pass(time.Minute)
					s.wantTruth(1)
					s.wantFaults("", "")
				})
			})
		}
	}
}

func TestOneCommandThatFailsOnTheWireIsNotTakenAsLacking(t *testing.T) {
	for injected, reason := range map[simulator.Fault]string{simulator.Late: "replies_late", simulator.DamagedRequests: "requests_damaged"} {
		play(t, []string{"hf3"}, func(s *scene) {
			s.wire.Inject(simulator.Injection{Fault: injected, Commands: []byte{0x42}})
			s.run(5 * time.Minute)
			s.wantFaults("", "points_missing/"+reason)
			s.wantLog("reason_code=" + reason)
		})
	}
}

func TestDeafUnitIsReadAndGetsAdviceThatCuresIt(t *testing.T) {
	for name, c := range map[string]struct {
		faults []simulator.Injection
		port   string
		gap    time.Duration
	}{
		"30 ms":         {[]simulator.Injection{{Fault: simulator.Deaf, Delay: 30 * time.Millisecond}}, "/dev/sim", 50 * time.Millisecond},
		"100 ms":        {[]simulator.Injection{{Fault: simulator.Deaf}}, "/dev/sim", 150 * time.Millisecond},
		"350 ms":        {[]simulator.Injection{{Fault: simulator.Deaf, Delay: 350 * time.Millisecond}}, "/dev/sim", 500 * time.Millisecond},
		"serial server": {[]simulator.Injection{{Fault: simulator.Deaf}}, serialServer, 150 * time.Millisecond},
		"ignores 4FH": {
			[]simulator.Injection{{Fault: simulator.Deaf}, {Fault: simulator.Silent, Commands: []byte{ydt1363.GetVersion}}}, "/dev/sim", 150 * time.Millisecond,
		},
	} {
		for _, gap := range []*time.Duration{nil, &c.gap} {
			t.Run(fmt.Sprint(name, "/", gap != nil), func(t *testing.T) {
				namedAndAuto(t, "precision", func(s *scene) {
					s.cfg.Port, s.cfg.Gap = c.port, gap
					for _, in := range c.faults {
						s.wire.Inject(in)
					}
					s.run(time.Minute)
					s.wantTruth(1)
					s.set(1, "power=off", mapping.Confirmed)
					want := ""
					if gap == nil {
						want = "gap_too_short"
						if advice := fmt.Sprint("set gap: ", c.gap); !strings.Contains(strings.Join(s.log(), ""), advice) {
							s.Errorf("%q is not in %q", advice, s.log())
						}
					}
					s.wantFaults("", want)
				})
			})
		}
	}
}

func TestGapFaultLastsAsLongAsTheDeafness(t *testing.T) {
	play(t, []string{"hf3", "precision"}, func(s *scene) {
		s.run(9 * second)
		cure := s.wire.Inject(simulator.Injection{Fault: simulator.Deaf, Address: 1})
		s.watch(11 * time.Minute)
		s.wantFaults("", "gap_too_short")
		cure()
		s.watch(11 * time.Minute)
		s.wantFaults("", "")
		s.wantLog("code=gap_too_short")
	})
}

func TestLostRepliesAreNotTakenForDeafness(t *testing.T) {
	for _, in := range []simulator.Injection{{Fault: simulator.Silent, Rate: 0.05}, {Fault: simulator.Silent, Commands: []byte{0x44}}} {
		play(t, []string{"hf3"}, func(s *scene) {
			s.wire.Inject(in)
			s.run(20 * time.Minute)
			if log := strings.Join(s.log(), "\n"); strings.Contains(log, "gap_too_short") {
				s.Errorf("%+v: %s", in, log)
			}
		})
	}
}

func TestSerialServerMayForwardWholeFramesAt1200Baud(t *testing.T) {
	namedAndAuto(t, "haiwu-hfim4", func(s *scene) {
		s.cfg.Port, s.cfg.Baud = serialServer, 1200
		s.wire = simulator.NewBus(link.Settings{Baud: 1200}, s.units[1])
		s.cable = simulator.NewCable(s.wire, 0)
		s.Cleanup(s.cable.Close)
		s.wire.Inject(simulator.Injection{Fault: simulator.WholeFrames})
		s.run(time.Minute)
		s.wantTruth(1)
		s.wantFaults("", "")
		if n := s.count(1, mapping.CauseTimeout); n > 0 {
			s.Errorf("%d timeouts", n)
		}
	})
}

func TestLengthInBytesIsReadAndCounted(t *testing.T) {
	namedAndAuto(t, "precision", func(s *scene) {
		s.wire.Inject(simulator.Injection{Fault: simulator.LengthInBytes})
		s.run(9 * second)
		s.wantTruth(1)
		if s.count(1, mapping.CauseLengthInBytes) == 0 || s.count(1, mapping.CauseMalformed) > 0 {
			s.Error("the frames were not counted as they should be")
		}
	})
}

func TestAnotherClientsReplyIsNeverShown(t *testing.T) {
	for name, also := range map[string]simulator.Injection{
		"plain":        {Fault: simulator.LengthInBytes, Times: 1},
		"whole frames": {Fault: simulator.WholeFrames},
		"ignores 4FH":  {Fault: simulator.Silent, Commands: []byte{ydt1363.GetVersion}},
		"refuses 4FH":  {Fault: simulator.Refuse, Commands: []byte{ydt1363.GetVersion}},
	} {
		for _, delay := range []time.Duration{30 * time.Millisecond, 100 * time.Millisecond, 450 * time.Millisecond} {
			t.Run(fmt.Sprint(name, "/", delay), func(t *testing.T) {
				play(t, []string{"hf3-extended"}, func(s *scene) {
					s.cfg.Port = serialServer
					s.wire.Inject(also)
					s.run(time.Minute)
					s.wire.Inject(simulator.Injection{Fault: simulator.OtherClient, Commands: []byte{0xC2}, Times: 1, Delay: delay})
					s.watch(20 * second)
					s.wantTruth(1)
					s.wantLog("may have another client")
					s.wantFaults("other_client", "")
					s.pass(11 * time.Minute)
					s.wantFaults("", "")
				})
			})
		}
	}
}

// On RS-485 the two go together: a unit that is answering the other client does not hear acgate.
func TestAnotherClientsReplyIsNotShownWhenAcgatesRequestIsLost(t *testing.T) {
	for name, lost := range map[string][]byte{"the read": {0xC2}, "the read and 4FH": {0xC2, ydt1363.GetVersion}} {
		for when, after := range map[string]time.Duration{"first read": 0, "later read": time.Minute} {
			t.Run(name+"/"+when, func(t *testing.T) {
				play(t, []string{"hf3-extended"}, func(s *scene) {
					s.cfg.Port = serialServer
					var missed []byte
					s.tamper = func(request byte, reply *ydt1363.Frame) {
						if request == 0xC2 && time.Since(s.start) >= after && missed == nil {
							other, _ := s.units[1].Profile().ReadOf("alarm_voltage_a")
							reply.Info, missed = other.Encode(s.units[1].Value, mapping.Nameplate{}), lost[1:]
						}
					}
					s.dropRequest = func(request ydt1363.Frame) bool {
						isLost := len(missed) > 0 && missed[0] == request.CID2
						if isLost {
							missed = missed[1:]
						}
						return isLost
					}
					s.run(0)
					s.watch(after + 20*second)
					s.wantTruth(1)
					if s.stop(); missed == nil {
						s.Error("no reply was replaced")
					}
				})
			})
		}
	}
}

// A small change needs no second read, unless the 4FH that should confirm it goes unanswered.
func TestUnansweredConfirmationConfirmsNothing(t *testing.T) {
	play(t, []string{"daikin-ydt"}, func(s *scene) {
		s.cfg.Port = serialServer
		var wasReplaced, dropNext bool
		s.tamper = func(request byte, reply *ydt1363.Frame) {
			if request == 0x42 && time.Since(s.start) > time.Minute && !wasReplaced {
				read, _ := s.units[1].Profile().ReadOf(mapping.RoomTemperature)
				reply.Info, wasReplaced, dropNext = read.Encode(func(point mapping.PointName) mapping.Value {
					if n, ok := s.units[1].Value(point).Number(); ok {
						return mapping.Number(n + 1)
					}
					return mapping.Null
				}, mapping.Nameplate{}), true, true
			}
		}
		s.dropRequest = func(ydt1363.Frame) (drop bool) {
			drop, dropNext = dropNext, false
			return drop
		}
		s.run(0)
		s.watch(time.Minute + 20*second)
		s.wantTruth(1)
		if s.stop(); !wasReplaced {
			s.Error("no reply was replaced")
		}
	})
}

func TestNoFalseValueBesideABusyClient(t *testing.T) {
	for seed := range uint64(6) {
		play(t, []string{"auto/hf3-extended", "precision", "haiwu-hfim4"}, func(s *scene) {
			s.cfg.Port, s.cfg.SettingsInterval = serialServer, 10*second
			s.wire.Seed(seed)
			s.wire.Inject(simulator.Injection{Fault: simulator.OtherClient, Rate: 0.1, Delay: time.Duration(30+80*seed) * time.Millisecond})
			s.run(0)
			s.watch(5 * time.Minute)
			s.wire.Heal()
			s.watch(2 * time.Minute)
			s.wantTruth(1, 2, 3)
		})
	}
}

func TestOnlyAChangedReplyOnASerialServerIsConfirmed(t *testing.T) {
	const rounds = 6
	for _, c := range []struct {
		port                string
		change              float64
		checks, secondReads int
	}{
		{"/dev/sim", 7, 0, 0},
		{serialServer, 0, 0, 0},
		{serialServer, 1, 1, 0},
		{serialServer, 7, 1, 1},
	} {
		play(t, []string{"daikin-ydt"}, func(s *scene) {
			s.cfg.Port = c.port
			s.run(9 * second)
			recording := s.wire.Record()
			before, _ := s.units[1].Value(mapping.RoomTemperature).Number()
			s.units[1].Set(mapping.RoomTemperature, mapping.Number(before+c.change))
			s.pass(rounds * s.cfg.PollInterval)
			s.wantTruth(1)
			sent := map[byte]int{}
			for _, e := range recording.Exchanges() {
				sent[e.Frame.CID2]++
			}
			if checks, secondReads := sent[ydt1363.GetVersion], sent[0x42]-rounds; checks != c.checks || secondReads != c.secondReads {
				s.Errorf("got %d times 4FH and %d second reads, want %+v", checks, secondReads, c)
			}
		})
	}
}
