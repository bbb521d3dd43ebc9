package scan

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"acgate/mapping/profiles"
	"acgate/mapping/testkit"
	"acgate/southbound/simulator"
)

// scanFirstAddress returns the unit at address 1, and the commands that the scan names for it.
func (s *scanTest) scanFirstAddress() (u Unit, named []string) {
	s.Helper()
	s.Addresses = []byte{1}
	result, err := Run(s.Context(), s.Options)
	testkit.Must(s.T, err)
	u = result.Units[0]
	for _, m := range u.Mismatches {
		named = append(named, m.Command)
	}
	return u, append(named, u.Unanswered...)
}

func TestEachReadingThatDepartsIsNamed(t *testing.T) {
	t.Parallel()
	catalog, err := profiles.Load("")
	testkit.Must(t, err)
	for _, profile := range catalog.All() {
		withBus(t, 9600, dialects{1: profile.Name}, func(s *scanTest) {
			if _, named := s.scanFirstAddress(); named != nil {
				s.Errorf("a sound %s unit departs in %v", profile.Name, named)
			}
		})
		for _, read := range profile.Reads {
			if read.Cadence != profiles.Readings {
				continue
			}
			for _, fault := range []simulator.Fault{simulator.EmptyReply, simulator.Refuse, simulator.Silent} {
				t.Run(fmt.Sprint(profile.Name, "/", read.Query, "/", fault), func(t *testing.T) {
					withBus(t, 9600, dialects{1: profile.Name}, func(s *scanTest) {
						s.Inject(simulator.Injection{Fault: fault, Commands: []byte{read.Query.CID2}})
						u, named := s.scanFirstAddress()
						if cmp.Or(u.Profile, u.Near, u.Nearest) != profile.Name || !slices.Equal(named, []string{read.Query.String()}) {
							s.Errorf("the scan names %v in %v", named, []any{u.Profile, u.Near, u.Nearest, u.Candidates})
						}
					})
				})
			}
		}
	}
}

func TestPassingFaultIsNotNamed(t *testing.T) {
	t.Parallel()
	for _, fault := range []simulator.Fault{simulator.Busy, simulator.Silent, simulator.FlippedBit} {
		withBus(t, 9600, dialects{1: "hf3"}, func(s *scanTest) {
			s.Inject(simulator.Injection{Fault: fault, Commands: []byte{0x44}, Times: 2})
			if _, named := s.scanFirstAddress(); named != nil || s.Strikes(fault) != 2 {
				s.Errorf("after %d times %s, the scan names %v", s.Strikes(fault), fault, named)
			}
		})
	}
}

func TestLateAlarmsRaiseTheTimeout(t *testing.T) {
	t.Parallel()
	withBus(t, 9600, dialects{1: "hf3"}, func(s *scanTest) {
		s.Inject(simulator.Injection{Fault: simulator.Late, Commands: []byte{0x44}, Delay: 800 * time.Millisecond})
		result := s.finds(dialects{1: "hf3"}, time.Minute)
		if u := result.Units[0]; result.Timeout < 1200*time.Millisecond || u.Unanswered != nil || u.Mismatches != nil {
			s.Errorf("got %+v", result)
		}
	})
}

func TestUnknownDialectIsSentNoVendorsCommand(t *testing.T) {
	t.Parallel()
	withBus(t, 9600, nil, func(s *scanTest) {
		s.addWithVersion("precision", 0x55, 1)
		s.Inject(simulator.Injection{Fault: simulator.ExtraByte, Commands: []byte{0x42}})
		recording := s.Record()
		if u, named := s.scanFirstAddress(); u.Nearest != "precision" || !slices.Equal(named, []string{"42H"}) {
			s.Errorf("got %+v", u)
		}
		for _, e := range recording.Exchanges() {
			if e.Frame.CID2 >= firstVendorCommand {
				s.Errorf("sent %q", e.Request)
			}
		}
	})
}
