package southbound

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"acgate/mapping"
	"acgate/mapping/profiles"
	"acgate/mapping/testkit"
	"acgate/southbound/simulator"
)

// This is the chaos test's check of values on two of its buses, but on the fake clock.
// Twenty minutes take a second here, so many seeds can be tried for rare sequences of faults.
func TestHeavyFaultsLeaveNoFalseOrOldValue(t *testing.T) {
	playFaultyBuses(t, *seeds, func(s *scene, seed uint64) {
		if shown, null := s.checkValuesUnderFaults(seed, 20*time.Minute, func(*simulator.Injection) {}); shown < 2*null { // showing nothing would pass
			s.Errorf("%d values were null, and only %d were shown", null, shown)
		}
	})
}

// After a fault, every reply gets extra checks for a while. So the first faults are the most dangerous.
func TestFirstFaultsLeaveNoFalseValue(t *testing.T) {
	playFaultyBuses(t, 20**seeds, func(s *scene, seed uint64) {
		if shown, _ := s.checkValuesUnderFaults(seed, 3*second, keepDetectable); shown == 0 {
			s.Error("no value was shown")
		}
	})
}

// keepDetectable leaves out the two faults that the manual lists as undetectable in a unit that is not yet suspect.
func keepDetectable(in *simulator.Injection) {
	switch in.Fault {
	case simulator.Twin: // its reply must begin before the first one ends
		in.Delay = min(in.Delay, 3*time.Millisecond)
	case simulator.OtherClient: // its reply must not come twice in a row
		in.Times = 1
	default:
	}
}

// playFaultyBuses runs a test for each seed, on a serial port and on a serial server in turn.
func playFaultyBuses(t *testing.T, seeds uint64, test func(s *scene, seed uint64)) {
	catalog, err := profiles.Load("../cmd/internal/chaos/testdata/profiles")
	testkit.Must(t, err)
	for seed := range seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			port, dialects := "/dev/sim", []string{"lookalike", "hf3", "haiwu-hfim4", "precision"}
			if seed%2 == 1 {
				port, dialects = serialServer, []string{"lookalike", "hf3-extended", "precision", "daikin-ydt"}
			}
			var devices []string
			for _, dialect := range dialects {
				devices = append(devices, dialect+"/")
			}
			play(t, devices, func(s *scene) {
				s.catalog, s.cfg.Port, s.cfg.CommandTTL, s.cfg.SettleTime = catalog, port, new(3*second), second
				s.cfg.Timeout, s.cfg.PollInterval, s.cfg.SettingsInterval = 200*time.Millisecond, 400*time.Millisecond, 4*second
				for i, dialect := range dialects {
					s.connect(i+1, dialect)
				}
				s.setBaud(57600)
				test(s, seed)
			})
		})
	}
}

// checkValuesUnderFaults returns how many values it saw, and how many nulls.
func (s *scene) checkValuesUnderFaults(seed uint64, length time.Duration, adjust func(*simulator.Injection)) (shown, null int) {
	s.wire.Seed(seed)
	sent := s.recordSentValues()
	rng := rand.New(rand.NewPCG(seed, 0))
	s.run(5*second + upTo(rng, s.cfg.PollInterval))

	ctx, stop := context.WithTimeout(s.Context(), length)
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	for i, schedule := range s.faultSchedules() {
		running.Go(func() { schedule.run(ctx, s, rand.New(rand.NewPCG(seed, uint64(i+1))), adjust) })
	}
	for ctx.Err() == nil {
		s.pass(250 * time.Millisecond)
		s.changeValue(rng)
		s.changeValue(rng)
		if rng.IntN(3) == 0 {
			s.writeValue(rng)
		}
		for n, u := range s.units {
			now := s.now(n)
			for point := range u.Values() {
				value := now.Value(point)
				if value.IsNull() {
					null++
					continue
				}
				shown++
				if !sent.isRecent(u, point, value) {
					s.Fatalf("after %v, ac%d shows %s = %s, which it has not sent lately", time.Since(s.start), n, point, value)
				}
			}
		}
	}
	return shown, null
}

// A faultSchedule injects one of its faults after another.
type faultSchedule struct {
	faults                []simulator.Fault
	maxDuration, maxPause time.Duration
	onceAtFirstUnit       bool // whose replies can be mistaken for each other
}

func (s *scene) faultSchedules() []faultSchedule {
	without := func(faults []simulator.Fault, unwanted ...simulator.Fault) []simulator.Fault {
		return slices.DeleteFunc(faults, func(f simulator.Fault) bool { return slices.Contains(unwanted, f) })
	}
	site := without(simulator.SiteFaults(), simulator.Deaf, simulator.OtherClient)
	if s.cfg.Timing().Shared {
		site = []simulator.Fault{simulator.OtherClient}
	}
	return []faultSchedule{
		{faults: without(simulator.Faults(), simulator.Replaced), maxDuration: 3 * second, maxPause: 2 * second},
		{faults: simulator.Departures(), maxDuration: 3 * second, maxPause: 30 * second},
		{faults: site, maxDuration: 3 * second, maxPause: 30 * second},
		{faults: []simulator.Fault{simulator.Late}, maxDuration: 2 * second, maxPause: 15 * second, onceAtFirstUnit: true},
	}
}

func upTo(rng *rand.Rand, limit time.Duration) time.Duration {
	return 1 + time.Duration(rng.Int64N(int64(limit)))
}

func (f faultSchedule) run(ctx context.Context, s *scene, rng *rand.Rand, adjust func(*simulator.Injection)) {
	for ctx.Err() == nil {
		in := s.randomInjection(rng, pick(rng, f.faults...))
		if f.onceAtFirstUnit {
			in.Address, in.Times, in.Rate = 1, 1, 1
		}
		adjust(&in)
		remove := s.wire.Inject(in)
		time.Sleep(upTo(rng, f.maxDuration))
		remove()
		time.Sleep(upTo(rng, f.maxPause))
	}
}

func (s *scene) randomInjection(rng *rand.Rand, fault simulator.Fault) simulator.Injection {
	n, timeout := 1+rng.IntN(len(s.units)), s.cfg.Timeout
	in := simulator.Injection{Fault: fault, Address: pick(rng, 0, byte(n), byte(n)), Rate: pick(rng, 0.2, 0.5, 1), Delay: upTo(rng, 2*timeout)}
	switch fault {
	case simulator.Late:
		in.Delay = timeout + upTo(rng, 4*timeout)
	case simulator.Reboot, simulator.SlowWrite:
		in.Delay = upTo(rng, 3*second)
	case simulator.OtherMaster, simulator.Babble:
		in.Delay += timeout / 4
	case simulator.Twin:
		in.Delay = upTo(rng, 10*time.Millisecond) // a much slower twin cannot be detected
	case simulator.Refuse:
		in.Times = 1
	case simulator.OtherClient:
		in.Address, in.Times, in.Rate, in.Delay = pick[byte](rng, 0, 1, 1), 1+rng.IntN(3), 0.3, time.Millisecond+upTo(rng, timeout/2)
	case simulator.FillValue, simulator.OlderVersion, simulator.StrictVersion:
		in.Address, in.Rate = byte(n), 1
	case simulator.ExtraByte, simulator.LeadingByte, simulator.ShortReply, simulator.EmptyReply, simulator.Busy:
		in.Address, in.Rate, in.Commands = byte(n), 1, []byte{pick(rng, s.units[n].Profile().Reads...).Query.CID2}
	default:
	}
	return in
}

// changeValue changes a measurement or an alarm of one unit.
func (s *scene) changeValue(rng *rand.Rand) {
	u := s.units[1+rng.IntN(len(s.units))]
	f := pick(rng, slices.DeleteFunc(slices.Clone(u.Profile().Features()), func(f mapping.Feature) bool {
		isMeasured := !f.Writable && (f.Quantity == mapping.Temperature || f.Quantity == mapping.Humidity)
		canBeFault := f.Kind == mapping.KindAlarm && f.Name != "alarm_supply_temperature" // its one bit means high
		return !isMeasured && !canBeFault
	})...)
	if f.Kind == mapping.KindAlarm {
		u.Set(f.Name, mapping.Choice(pick(rng, mapping.Normal, mapping.Fault)))
	} else {
		u.Set(f.Name, mapping.Number(float64(50+rng.IntN(900))/10))
	}
}

func (s *scene) writeValue(rng *rand.Rand) {
	n, point := 1+rng.IntN(len(s.units)), mapping.PointName("room_temperature_high_limit")
	if !s.units[n].Profile().Model().Has(point) {
		point = mapping.HumiditySetpoint
	}
	s.submit(n, fmt.Sprintf("%s=%d", point, 20+rng.IntN(30)))
}

type sentValue struct {
	at      time.Time
	value   mapping.Value
	foreign bool
}

type unitPoint struct {
	unit  *simulator.Unit
	point mapping.PointName
}

// sentValues holds each value that the units have sent.
type sentValues struct {
	mu     sync.Mutex
	values map[unitPoint][]sentValue
}

func (s *scene) recordSentValues() *sentValues {
	v := &sentValues{values: map[unitPoint][]sentValue{}}
	s.wire.Observe(func(e simulator.Exchange) {
		v.mu.Lock()
		defer v.mu.Unlock()
		for _, r := range e.Held {
			key := unitPoint{e.Unit, r.Point}
			v.values[key] = append(v.values[key], sentValue{e.Time, r.Value, e.Foreign})
		}
	})
	return v
}

// isRecent reports whether a unit sent a value in its last 12 replies to the gateway, and
// within 30 s. It is true for a point that is in no reply, because the gateway derives that.
func (v *sentValues) isRecent(u *simulator.Unit, point mapping.PointName, value mapping.Value) bool {
	if _, isRead := u.Profile().ReadOf(point); !isRead {
		return true
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	replies := 0
	for _, sent := range slices.Backward(v.values[unitPoint{u, point}]) {
		switch {
		case replies == 12 || time.Since(sent.at) > 30*second:
			return false
		case sent.value == value:
			return true
		case !sent.foreign:
			replies++
		}
	}
	return false
}
