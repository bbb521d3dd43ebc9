package scan

import (
	"fmt"
	"maps"
	"testing"
	"time"

	"acgate/mapping"
	"acgate/mapping/profiles"
	"acgate/mapping/testkit"
	"acgate/southbound/simulator"
)

func (s *scanTest) addWithVersion(name mapping.ProfileName, version, address byte) {
	base, err := s.Catalog.Find(name)
	testkit.Must(s.T, err)
	profile := *base
	profile.Version = version
	s.Add(simulator.NewUnit(&profile, address))
}

// addStrict adds units that take only one VER. It returns the bus to connect.
func (s *scanTest) addStrict(name mapping.ProfileName, version byte, addresses ...byte) *simulator.Bus {
	for _, address := range addresses {
		s.addWithVersion(name, version, address)
		s.Inject(simulator.Injection{Fault: simulator.StrictVersion, Address: address})
	}
	return s.Bus
}

func TestUnitThatTakesOnlyItsOwnVersionIsFound(t *testing.T) {
	t.Parallel()
	catalog, err := profiles.Load("")
	testkit.Must(t, err)
	for _, profile := range catalog.All() {
		for _, version := range profile.Versions() {
			t.Run(fmt.Sprintf("%s/%02XH", profile.Name, version), func(t *testing.T) {
				withBus(t, 9600, nil, func(s *scanTest) {
					s.connect(s.addStrict(profile.Name, version, 2, 200), 9600)
					result := s.finds(dialects{2: profile.Name, 200: profile.Name}, time.Minute)
					if result.Units[0].Version != version || result.Gap != nil || result.Timeout != s.Timeout || result.Doubts != nil {
						s.Errorf("got %+v", result)
					}
				})
			})
		}
	}
}

func TestEachKindOfScanTriesTheOtherVersions(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		baud    int
		address byte
		others  dialects
		prepare func(*scanTest)
		within  time.Duration
	}{
		"at a high address":  {9600, 200, nil, func(s *scanTest) { s.Bauds = []int{9600} }, 2 * time.Minute},
		"at another rate":    {2400, 1, nil, func(*scanTest) {}, 7 * time.Minute},
		"with an echo":       {9600, 1, nil, func(s *scanTest) { s.Inject(simulator.Injection{Fault: simulator.Echo}) }, time.Minute},
		"that is slow":       {9600, 1, nil, func(s *scanTest) { s.Inject(simulator.Injection{Fault: simulator.Late, Delay: 400 * time.Millisecond}) }, time.Minute},
		"alone":              {2400, 211, nil, func(s *scanTest) { s.Single = true }, 45 * time.Second},
		"beside other units": {9600, 40, dialects{1: "precision"}, func(s *scanTest) { s.Thorough = true }, 12 * time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			withBus(t, c.baud, c.others, func(s *scanTest) {
				s.connect(s.addStrict("hf3", 0x30, c.address), c.baud)
				c.prepare(s)
				want := dialects{c.address: "hf3"}
				maps.Copy(want, c.others)
				s.finds(want, c.within)
			})
		})
	}
}

func TestStrayBytesDoNotHideAUnitWithAnotherVersion(t *testing.T) {
	t.Parallel()
	withBus(t, 9600, nil, func(s *scanTest) {
		s.connect(floatingLine{s.addStrict("hf3", 0x30, 1)}, 9600)
		if doubts := s.finds(dialects{1: "hf3"}, time.Minute).Doubts; doubts != nil {
			s.Errorf("the doubts are %v", doubts)
		}
	})
}

// The manual gives these times.
func TestScanOfAnEmptyBusEnds(t *testing.T) {
	t.Parallel()
	for within, bauds := range map[time.Duration][]int{90 * time.Second: {9600}, 330 * time.Second: UsualBauds()} {
		withBus(t, 9600, nil, func(s *scanTest) {
			s.Bauds = bauds
			start := time.Now()
			if s.fails(); time.Since(start) > within {
				s.Errorf("at %v baud, it took %v", bauds, time.Since(start))
			}
		})
	}
}
