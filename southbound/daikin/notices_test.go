package daikin_test

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"acgate/mapping"
	"acgate/mapping/testkit"
	"acgate/southbound/daikin"
	"acgate/southbound/link"
	"acgate/southbound/simulator"
)

func (s *scene) startWithFaults(units int, faults ...simulator.Fault) *simulator.Board {
	b := newBoard(simulator.BoardOptions{Units: units})
	for _, fault := range faults {
		b.SetFault(fault, true)
	}
	s.run(b, onCable, 8*time.Second)
	return b
}

func TestLinesArePolledWithoutUsableNotices(t *testing.T) {
	for fault, log := range map[simulator.Fault][]string{
		simulator.NoNotices:   {"sends no notices", "link fault on line 1", "the unit is back", "sends notices again"},
		simulator.LongNotices: {"28 characters, not 26", "AT1!", "AT3!", "link fault on line 1", "the unit is back", "fit again", "fit again", "fit again"},
	} {
		t.Run(string(fault), func(t *testing.T) {
			runScene(t, func(s *scene) {
				b := s.startWithFaults(2, fault)
				s.want("d0", "online power=true mode=cool setpoint=24 fan_speed=auto alarm_count=0")
				b.Unit(1).Set("alarm_malfunction", mapping.Choice(mapping.Fault))
				s.wait(3 * time.Second)
				s.want("d1", "alarm_malfunction=fault")
				s.want("d0", "alarm_malfunction=normal")
				s.set("d1", "mode=heat setpoint=21", mapping.Confirmed)
				b.Restart()
				s.wait(2 * time.Minute)
				s.wantNoOutage()

				// The board still answers 400 for this line, with what it last heard.
				b.SetLinkFault(1, true)
				s.wait(8 * time.Second)
				s.want("d1", "offline setpoint=null")
				s.want("board", "online alarm_line_1_link=fault")
				s.wait(time.Minute)
				s.want("d1", "offline")
				b.SetLinkFault(1, false)
				s.wait(13 * time.Second)
				s.want("d1", "online setpoint=21")

				b.SetFault(fault, false)
				s.wait(3 * time.Second)
				polls := len(sent(b, daikin.ReadStatus))
				s.wait(time.Minute)
				if n := len(sent(b, daikin.ReadStatus)) - polls; n > 0 {
					s.Errorf("%d polls after the notices came back", n)
				}
				s.wantLog(log...)
			})
		})
	}
}

func TestEmptyLineIsNotPolled(t *testing.T) {
	runScene(t, func(s *scene) {
		b := s.startWithFaults(1, simulator.NoNotices)
		s.wait(time.Minute)
		s.want("d0", "online")
		s.want("d1", "offline")
		if polled := strings.Join(sent(b, daikin.ReadStatus), " "); strings.Contains(polled, "100") {
			s.Errorf("400 was sent with %s", polled)
		}
		s.wantLog("finds no indoor unit", "sends no notices")
	})
}

func TestLineThatCannotBePolledGoesOfflineAlone(t *testing.T) {
	for reason, reply := range map[string][]byte{
		"does not know the command": daikin.Frame{Command: "F20"}.Append(nil, daikin.WithSTX),
		"does not fit":              daikin.Frame{Command: daikin.ReadStatus, Data: "00"}.Append(nil, daikin.WithSTX),
		"does not answer":           nil,
	} {
		t.Run(reason, func(t *testing.T) {
			runScene(t, func(s *scene) {
				b := s.startWithFaults(2, simulator.NoNotices)
				interceptOnce(b, daikin.ReadStatus, func([]byte) []byte { return reply })
				s.wait(time.Minute)
				s.wantNoOutage()

				b.Intercept(func(request daikin.Frame, usual []byte) []byte {
					if request == (daikin.Frame{Command: daikin.ReadStatus, Data: "100"}) {
						return reply
					}
					return usual
				})
				s.wait(time.Minute)
				s.want("d1", "offline setpoint=null")
				s.set("d0", "power=off", mapping.Confirmed)
				b.Intercept(nil)
				s.wait(15 * time.Second)
				s.want("d1", "online")
				s.wantLog("sends no notices", reason, "the unit is back")
			})
		})
	}
}

func TestStuckCauseDoesNotHideALine(t *testing.T) {
	for name, faults := range map[string][]simulator.Fault{
		"notices fit": {simulator.StuckCause}, "notices do not fit": {simulator.StuckCause, simulator.LongNotices},
	} {
		t.Run(name, func(t *testing.T) {
			runScene(t, func(s *scene) {
				b := s.startWithFaults(2, faults...)
				s.want("d0", "online setpoint=24 fan_speed=auto")
				s.want("board", "online alarm_line_0_link=fault alarm_count=1")
				s.set("d0", "setpoint=21", mapping.Confirmed)
				b.Restart()
				s.wait(2 * time.Minute)
				s.wantNoOutage()

				b.SetLinkFault(0, true)
				s.wait(8 * time.Second)
				s.want("d0", "offline setpoint=null")
				b.SetLinkFault(0, false)
				s.wait(13 * time.Second)
				s.want("d0", "online setpoint=21")
			})
		})
	}
}

func (s *scene) wantOutages(want int) {
	s.Helper()
	if n := s.count(func(e mapping.Event) bool { return e.Value.Is(mapping.Word(mapping.Offline)) }); n != want {
		s.Errorf("a device went offline %d times, want %d", n, want)
	}
}

// startProvenLine returns once d0 is online, in spite of a stuck cause and no notices.
func (s *scene) startProvenLine() *simulator.Board {
	s.Helper()
	b := s.startWithFaults(2, simulator.StuckCause, simulator.NoNotices)
	s.wait(time.Minute)
	s.want("d0", "offline setpoint=null")
	b.Unit(0).Set(mapping.RoomTemperature, mapping.Number(31))
	s.wait(13 * time.Second)
	s.want("d0", "online room_temperature=31 setpoint=24")
	return b
}

func TestStuckCauseWithoutNoticesShowsALineWhileItChanges(t *testing.T) {
	runScene(t, func(s *scene) {
		b := s.startProvenLine()
		s.want("board", "online alarm_line_0_link=fault")
		s.set("d0", "setpoint=21", mapping.Accepted) // a board without its unit might read it back from its memory
		b.Unit(0).Set("alarm_malfunction", mapping.Choice(mapping.Fault))
		s.wait(3 * time.Second)
		s.want("d0", "alarm_malfunction=fault")
		b.Restart()
		for i := range 6 {
			s.wait(4 * time.Minute)
			b.Unit(0).Set(mapping.RoomTemperature, mapping.Number(float64(20+i)))
		}
		s.wait(3 * time.Second)
		s.wantOutages(1)

		b.SetLinkFault(0, true)
		b.Unit(0).Set(mapping.RoomTemperature, mapping.Number(40))
		s.wait(4 * time.Minute)
		if age := time.Since(s.device("d0").Snapshot().LastReply); age < 4*time.Minute {
			s.Errorf("values from the board's memory have an age of %s", age)
		}
		s.wait(65 * time.Second)
		s.want("d0", "offline room_temperature=null")
		s.wait(time.Hour)
		s.wantOutages(2)

		b.SetLinkFault(0, false)
		s.wait(13 * time.Second)
		s.want("d0", "online room_temperature=40")
		s.want("d1", "online")
	})
}

// The board could make the other changes in its memory, without the unit.
func TestOnlySomeChangesProveThatAUnitIsThere(t *testing.T) {
	const middle = "000000000000"
	for name, c := range map[string]struct{ status, want string }{
		"the room temperature":       {"1102" + "00" + middle + "02402600", "online"},
		"the compressor starts":      {"1302" + "00" + middle + "02402500", "online"},
		"a fault appears":            {"1112" + "95" + middle + "02402500", "offline"},
		"power, mode and setpoint":   {"0001" + "00" + middle + "02002510", "offline"},
		"the undocumented positions": {"1102" + "00" + "000000000001" + "02402500", "offline"},
		"the memory is cleared":      {"0000" + "00" + middle + "00000000", "offline"},
		"an impossible temperature":  {"1102" + "00" + middle + "02425500", "offline"},
	} {
		t.Run(name, func(t *testing.T) {
			runScene(t, func(s *scene) {
				b := newBoard(simulator.BoardOptions{Units: 1})
				b.SetFault(simulator.StuckCause, true)
				b.SetFault(simulator.NoNotices, true)
				const usual = "1102" + "00" + middle + "02402500"
				for i, status := range []string{usual, c.status, usual} {
					b.Intercept(func(request daikin.Frame, reply []byte) []byte {
						if request.Command == daikin.ReadStatus {
							return daikin.Frame{Command: daikin.ReadStatus, Data: status}.Append(nil, daikin.WithSTX)
						}
						return reply
					})
					if i == 0 {
						s.run(b, onCable, 0)
					}
					s.wait(time.Minute)
					s.want("d0", []string{"offline", c.want, c.want}[i])
				}
			})
		})
	}
}

func TestANewFaultEndsTheProofAtOnce(t *testing.T) {
	for name, before := range map[string]simulator.Fault{"the cause had cleared": simulator.StuckCause, "the notices had come back": simulator.NoNotices} {
		t.Run(name, func(t *testing.T) {
			runScene(t, func(s *scene) {
				b := s.startProvenLine()
				b.SetFault(before, false)
				s.wait(5 * time.Second)
				b.Unit(0).Set(mapping.RoomTemperature, mapping.Number(32)) // the last that the board hears
				b.SetLinkFault(0, true)
				s.wait(8 * time.Second)
				s.want("d0", "offline room_temperature=null")
				s.wait(time.Hour)
				s.wantOutages(2)
			})
		})
	}
}

func TestProvenLineShowsAValueThatChangesBack(t *testing.T) {
	runScene(t, func(s *scene) {
		b := s.startProvenLine()
		b.Unit(0).Set(mapping.Setpoint, mapping.Number(21))
		s.set("d0", "filter_reset=true", mapping.Accepted) // this reads the unit between two polls
		s.want("d0", "online setpoint=21")
		b.Unit(0).Set(mapping.Setpoint, mapping.Number(24))
		s.wait(time.Minute)
		s.want("d0", "online setpoint=24")
	})
}

func TestProvenLineShowsNothingOfABoardsClearedMemory(t *testing.T) {
	runScene(t, func(s *scene) {
		b := s.startProvenLine()
		b.SetLinkFault(0, true)
		b.Intercept(func(r daikin.Frame, reply []byte) []byte {
			if r == (daikin.Frame{Command: daikin.ReadStatus, Data: "000"}) {
				return daikin.Frame{Command: daikin.ReadStatus, Data: strings.Repeat("0", 26)}.Append(nil, daikin.WithSTX)
			}
			return reply
		})
		s.wait(3 * time.Second)
		s.want("d0", "offline power=null")
	})
}

func TestAChangeDuringAGapInThePollsProvesNothing(t *testing.T) {
	runScene(t, func(s *scene) {
		b := s.startWithFaults(2, simulator.StuckCause, simulator.NoNotices)
		s.wait(time.Minute)
		b.Intercept(func(daikin.Frame, []byte) []byte { return nil })
		b.Unit(0).Set(mapping.RoomTemperature, mapping.Number(31))
		b.SetLinkFault(0, true)
		s.wait(time.Hour)
		b.Intercept(nil)
		s.wait(time.Minute)
		s.want("d0", "offline")
		s.want("d1", "online")
	})
}

func TestFloodOfWritesDoesNotStopThePolls(t *testing.T) {
	runScene(t, func(s *scene) {
		s.startWithFaults(2, simulator.NoNotices)
		for i := range 1000 {
			s.submit("d0", []string{"setpoint=20", "setpoint=21", "setpoint=22"}[i%3])
			s.wait(30 * time.Millisecond)
		}
		s.wantNoOutage()
	})
}

func TestVisitReadsALineWithAStuckCause(t *testing.T) {
	for name, broken := range map[string]bool{"its notices come": false, "the link is broken": true} {
		t.Run(name, func(t *testing.T) {
			runScene(t, func(s *scene) {
				b := newBoard(simulator.BoardOptions{Units: 1})
				b.SetFault(simulator.StuckCause, true)
				b.SetLinkFault(0, broken)
				cable := simulator.NewCable(b, 0)
				defer cable.Close()
				port, err := cable.Open(s.Context(), link.Settings{Baud: 9600})
				testkit.Must(s, err)
				defer port.Close()
				bus, err := decodeBus(onCable)
				testkit.Must(s, err)
				visit := daikin.NewVisit(daikin.Target{Timing: bus.Timing(), Password: bus.Boards[0].Password, Log: slog.New(slog.DiscardHandler)})
				err = visit.Run(s.Context(), port, func() error {
					_, err := visit.Unit(0)
					return err
				})
				if (err != nil) != broken {
					s.Errorf("got the error %v", err)
				}
			})
		})
	}
}
