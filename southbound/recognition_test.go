package southbound

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
	"acgate/southbound/simulator"
)

func TestPassingFaultDuringRecognitionIsNotPermanent(t *testing.T) {
	for _, injected := range []simulator.Fault{simulator.Busy, simulator.Silent, simulator.FlippedBit} {
		for _, lasts := range []time.Duration{12 * second, 3 * time.Minute} {
			t.Run(fmt.Sprint(injected, "/", lasts), func(t *testing.T) {
				play(t, []string{"auto/hf3-extended"}, func(s *scene) {
					cure := s.wire.Inject(simulator.Injection{Fault: injected, Commands: []byte{0xC2, 0xC7}})
					s.run(lasts)
					if got := s.now(1).Model.Profile; got != "hf3" {
						s.Fatalf("without its extra commands, it was taken for %s", got)
					}
					cure()
					s.watch(lasts + 30*second)
					s.wantTruth(1)
					s.wantFaults("", "")
					s.set(1, "free_cooling_temperature=20", mapping.Confirmed)
				})
			})
		}
	}
}

func TestPassingFaultDuringRecognitionOfANearFitIsNotPermanent(t *testing.T) {
	play(t, []string{"auto/hf3-extended"}, func(s *scene) {
		s.wire.Inject(simulator.Injection{Fault: simulator.LeadingByte, Commands: []byte{0x42}})
		cure := s.wire.Inject(simulator.Injection{Fault: simulator.Busy, Commands: []byte{0xC2, 0xC7}})
		s.run(12 * second)
		cure()
		s.pass(time.Minute)
		if got := s.now(1).Model.Profile; got != "hf3-extended" {
			s.Errorf("it is taken for %s", got)
		}
	})
}

func TestCommandThatRecognitionMissedIsAskedOnlyAFewTimes(t *testing.T) {
	for injected, most := range map[simulator.Fault]int{simulator.Refuse: 2, simulator.Busy: 16, simulator.Silent: 16} {
		play(t, []string{"auto/hf3"}, func(s *scene) {
			s.wire.Inject(simulator.Injection{Fault: injected, Commands: []byte{0xC2, 0xC7}})
			s.run(0)
			s.watch(2 * time.Hour)
			s.wantTruth(1)
			s.wantLog("profile=hf3")
			if tries := s.wire.Strikes(injected); tries > most || s.outages() > 0 {
				s.Errorf("%s: %d tries, and %d outages", injected, tries, s.outages())
			}
		})
	}
}

func TestAskingAgainTakesNoUnitOfflineThatIgnores4FH(t *testing.T) {
	play(t, []string{"auto/hf3"}, func(s *scene) {
		s.wire.Inject(simulator.Injection{Fault: simulator.Silent, Commands: []byte{0x4F, 0xC2, 0xC7}})
		s.run(time.Hour)
		s.wantTruth(1)
		if s.outages() > 0 {
			s.Errorf("it was offline: %q", s.log())
		}
	})
}

// A Modbus master never repeats a write after a refusal that is not temporary.
func TestBusyUnitIsNotCalledAnUnknownDialect(t *testing.T) {
	for _, dialect := range dialects {
		for _, from := range []time.Duration{0, 20 * second} {
			t.Run(fmt.Sprint(dialect, "/", from), func(t *testing.T) {
				play(t, []string{"auto/" + dialect}, func(s *scene) {
					s.run(from)
					cure := s.wire.Inject(simulator.Injection{Fault: simulator.Busy})
					for range 60 {
						s.pass(2 * second)
						if write := s.submit(1, "power=off")[0]; write.Stage() == mapping.Finished {
							if r := write.Result(); r.Status == mapping.Rejected && !r.IsTemporary() {
								s.Fatalf("after %v, a write is refused for good: %v", time.Since(s.start), r.Err)
							}
						}
					}
					if log := strings.Join(s.log(), "\n"); !s.hasFault(fault.UnitBusy) || !strings.Contains(log, "RTN E2H") || strings.Contains(log, "dialect_unknown") {
						s.Errorf("the log is\n%s", log)
					}
					cure()
					s.pass(time.Minute)
					s.wantTruth(1)
				})
			})
		}
	}
}
