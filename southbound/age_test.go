package southbound

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
	"acgate/southbound/simulator"
)

// oldestAlarm lets time pass, and returns the greatest age that an alarm of device n had.
func (s *scene) oldestAlarm(n int, d time.Duration) (oldest time.Duration) {
	s.Helper()
	for end := time.Now().Add(d); time.Now().Before(end); s.pass(100 * time.Millisecond) {
		age, isShown := s.now(n).Age("alarm_smoke")
		if !isShown {
			s.Fatalf("after %v, the alarms of ac%d are null", time.Since(s.start), n)
		}
		oldest = max(oldest, age)
	}
	return oldest
}

func TestAlarmsAreReadWhileManyAddressesAreTried(t *testing.T) {
	play(t, append([]string{"haiwu-hfim4"}, slices.Repeat([]string{"hf3/"}, 60)...), func(s *scene) {
		s.run(second)
		if oldest := s.oldestAlarm(1, 2*time.Minute); oldest > 16*second {
			s.Errorf("the alarms got %v old", oldest)
		}
	})
}

// Every unit's 44H comes in pieces, with long pauses. So some reading is always overdue, and some parameter due.
func TestUnitComesOnlineOnABusThatIsAlwaysBehind(t *testing.T) {
	play(t, append(slices.Repeat([]string{"daikin-ydt"}, 16), "daikin-ydt/"), func(s *scene) {
		s.cfg.Timeout, s.cfg.SettingsInterval = 2*second, 0
		s.run(time.Minute)
		s.wire.Inject(simulator.Injection{Fault: simulator.Pieces, Commands: []byte{0x44}, Delay: 1500 * time.Millisecond})
		s.pass(5 * time.Minute)
		s.connect(17, "daikin-ydt")
		s.pass(5 * time.Minute)
		if !s.now(17).IsOnline() {
			s.Error("the unit is not online")
		}
	})
}

// playSlowedBus has seven units, six of which suddenly take 9 s for each reply.
func playSlowedBus(t *testing.T, dialect string, test func(*scene)) {
	t.Helper()
	play(t, slices.Repeat([]string{dialect}, 7), func(s *scene) {
		s.cfg.Timeout, s.cfg.PollInterval = 10*second, 6*second
		s.run(time.Minute + 4*second)
		for address := range byte(6) {
			s.wire.Inject(simulator.Injection{Fault: simulator.Late, Address: 1 + address, Delay: 9 * second})
		}
		test(s)
	})
}

func TestValuesThatTheBusCannotKeepFreshAreNull(t *testing.T) {
	playSlowedBus(t, "precision", func(s *scene) {
		wasNull := false
		for range 60 {
			s.pass(second)
			now := s.now(7)
			if age, _ := now.Age(mapping.RoomTemperature); age > 30*second+s.cfg.Timeout+second {
				s.Fatalf("the room temperature is %v old", age)
			}
			if reason := now.NullReason(mapping.RoomTemperature); reason != nil && reason.Kind() == fault.ValuesStale {
				wasNull = true
				if trouble := s.bus.Health().Trouble; !strings.Contains(trouble, "too slow") {
					s.Fatalf("values are stale, and the bus's trouble is %q", trouble)
				}
			}
		}
		warnings := slices.DeleteFunc(s.log(), func(line string) bool { return !strings.Contains(line, "code=values_stale") })
		if !wasNull || len(warnings) != 1 || !strings.Contains(warnings[0], "older than 30s") {
			s.Errorf("stale values were null: %t; the warnings are %q", wasNull, warnings)
		}
		s.wire.Heal()
		s.pass(5 * time.Minute)
		s.wantTruth(1, 6, 7)
		s.wantFaults("", "")
		if trouble := s.bus.Health().Trouble; trouble != "" {
			s.Errorf("the bus's trouble is still %q", trouble)
		}
	})
}

func TestLostPortEndsTheFaultOfStaleValues(t *testing.T) {
	playSlowedBus(t, "precision", func(s *scene) {
		s.pass(time.Minute)
		s.wantFaults("values_stale", "")
		s.cable.Unplug()
		s.pass(time.Minute)
		s.wantFaults("port_unavailable", "")
	})
}

// This dialect shows power only while two replies agree, and one of them is read again first.
func TestStalePointKeepsItsReasonUntilItHasAValue(t *testing.T) {
	playSlowedBus(t, "emerson-datamate3000", func(s *scene) {
		nulls := 0
		for range 300 {
			s.pass(second)
			for n := range s.units {
				if now := s.now(n); now.IsOnline() && now.Value(mapping.Power).IsNull() {
					nulls++
					if now.NullReason(mapping.Power) == nil {
						s.Fatalf("after %v, the power of ac%d is null with no reason", time.Since(s.start), n)
					}
				}
			}
		}
		if nulls == 0 {
			s.Error("power was never null")
		}
	})
}

func TestUnitsThatAnswerAreReadBeforeThoseThatHaveDied(t *testing.T) {
	play(t, slices.Repeat([]string{"precision"}, 8), func(s *scene) {
		s.cfg.Timeout = 3 * second
		s.run(2*time.Minute + 4*second)
		for address := range byte(4) {
			s.wire.Inject(simulator.Injection{Fault: simulator.Silent, Address: 1 + address})
		}
		if oldest := s.oldestAlarm(8, 5*time.Minute); oldest > 25*second {
			s.Errorf("the alarms got %v old", oldest)
		}
	})
}

func TestCutCableIsNotReportedAsASlowBus(t *testing.T) {
	for _, units := range []int{1, 7} {
		play(t, slices.Repeat([]string{"precision"}, units), func(s *scene) {
			s.cfg.Timeout = 10 * second
			s.run(time.Minute + 4*second)
			s.wire.Inject(simulator.Injection{Fault: simulator.Silent})
			s.pass(10 * time.Minute)
			if log := s.log(); len(log) != 1 || strings.Contains(log[0], "values_stale") {
				s.Errorf("with %d units, the log is %q", units, log)
			}
		})
	}
}

func TestSlowButHealthyBusKeepsItsValues(t *testing.T) {
	for name, c := range map[string]struct {
		units   int
		prepare func(*scene)
	}{
		"a serial server": {16, func(s *scene) { s.cfg.Port = serialServer }},
		"a serial server, and no 4FH": {16, func(s *scene) {
			s.cfg.Port, s.cfg.Timeout = serialServer, 3*second
			s.wire.Inject(simulator.Injection{Fault: simulator.Refuse, Commands: []byte{0x4F}})
		}},
		"long intervals":       {2, func(s *scene) { s.cfg.PollInterval, s.cfg.SettingsInterval = 2*time.Minute, time.Hour }},
		"no intervals":         {20, func(s *scene) { s.cfg.PollInterval, s.cfg.SettingsInterval = 0, 0 }},
		"many units":           {100, func(*scene) {}},
		"1200 baud":            {16, func(s *scene) { s.setBaud(1200) }},
		"a long gap":           {4, func(s *scene) { s.cfg.Gap = new(3 * second) }},
		"beside other masters": {4, func(s *scene) { s.wire.Inject(simulator.Injection{Fault: simulator.OtherMaster, Delay: 3 * second}) }},
		"slow replies": {4, func(s *scene) {
			s.cfg.Timeout = 5 * second
			s.wire.Inject(simulator.Injection{Fault: simulator.Late, Delay: 3 * second})
		}},
	} {
		for _, isFlooded := range []bool{false, true} {
			t.Run(fmt.Sprint(name, "/", isFlooded), func(t *testing.T) {
				t.Parallel()
				play(t, slices.Repeat([]string{"hf3-extended", "haiwu-hfim4"}, c.units/2), func(s *scene) {
					c.prepare(s)
					s.run(0)
					for i := range 300 {
						for _, u := range s.units {
							u.Set(mapping.RoomTemperature, mapping.Number(float64(240+i%19)/10))
						}
						for n := 1; isFlooded && n <= min(c.units, 16); n++ {
							s.submit(n, fmt.Sprint("cooling_setpoint=", 20+i%2))
						}
						s.pass(2 * second)
					}
					if log := strings.Join(s.log(), "\n"); strings.Contains(log, "values_stale") {
						s.Error(log)
					}
				})
			})
		}
	}
}
