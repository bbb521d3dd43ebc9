package scan

import (
	"fmt"
	"slices"
	"time"

	"acgate/southbound/ydt1363"
)

const (
	// usualReplyDelay is how soon most units begin a reply. The sweep waits for no more.
	usualReplyDelay = 12 * time.Millisecond
	// maxGarbageRechecks is how many addresses are asked again on a line that has given
	// nothing but garbage, as at the wrong rate.
	maxGarbageRechecks = 32
	// minNoiseSlots is how many probes it takes to learn a line's usual noise.
	minNoiseSlots = 16
)

// A slot is one probe, and the time up to the next.
type slot struct {
	address byte
	start   time.Time
	garbage int
}

// sweep probes the addresses, and returns those that only ever give garbage.
func (l *line) sweep(addresses []byte, thorough bool) (garbled []byte, err error) {
	// Each pass sends its probes in bursts of this length, and waits for the timeout after
	// each burst. A burst of three ends before a slow unit begins to reply, and the
	// reply to a single probe cannot collide with another probe.
	bursts := []int{len(addresses), 3, 1, 1}
	if thorough {
		bursts = []int{1, 1, 1}
	}
	var postponed []byte
	stage := Sweeping
	if l.kind == analogProbe {
		stage = Retrying
	} else if l.kind != usualProbe {
		stage = Stage(fmt.Sprintf("sweeping with VER %02XH", l.kind.version))
	}
	for _, burstLength := range bursts {
		if len(addresses) == 0 {
			break
		}
		addresses, err = l.pass(stage, addresses, burstLength)
		if err != nil {
			return nil, err
		}
		stage = Rechecking
		if len(l.answers) > 0 {
			addresses, postponed = append(addresses, postponed...), nil
		} else if len(addresses) > maxGarbageRechecks {
			addresses, postponed = addresses[:maxGarbageRechecks:maxGarbageRechecks], addresses[maxGarbageRechecks:]
		}
	}
	return addresses, nil
}

// pass probes each address once, and returns those whose reply or request may
// have been lost in garbage.
func (l *line) pass(stage Stage, addresses []byte, burstLength int) (again []byte, err error) {
	var bursts [][]slot
	done := 0
	for burst := range slices.Chunk(addresses, burstLength) {
		slots := make([]slot, len(burst))
		for i, address := range burst {
			l.report(stage, done+i, len(addresses))
			slots[i], err = l.probe(address, burst, i == len(burst)-1)
			if err != nil {
				return nil, err
			}
		}
		bursts, done = append(bursts, slots), done+len(burst)
	}
	l.report(stage, done, done)

	if stage != Rechecking && done >= minNoiseSlots {
		l.usualNoise = usualNoise(slices.Concat(bursts...))
	}
	for _, slots := range bursts {
		again = append(again, l.toRecheck(slots)...)
	}
	return again, nil
}

// probe asks one address of a burst. After the last, it waits for them all.
func (l *line) probe(address byte, burst []byte, last bool) (slot, error) {
	s, before := slot{address: address, start: time.Now()}, l.activity.garbage
	sent, err := l.ask(address)
	if err != nil {
		return s, err
	}
	if last {
		err = l.listen(sent.Add(l.timeout+l.adapterDelay()), func() bool {
			return !slices.ContainsFunc(burst, func(a byte) bool { return !l.answered(a) })
		})
	} else {
		err = l.listen(sent.Add(usualReplyDelay+l.adapterDelay()), nil)
	}
	s.garbage = l.activity.garbage - before
	return s, err
}

// usualNoise returns the few bytes of noise that follow most requests, as when a line
// without bias floats while the transmitter turns off.
func usualNoise(slots []slot) int {
	const maxNoise = 4
	counts := make([]int, len(slots))
	for i, s := range slots {
		counts[i] = s.garbage
	}
	slices.Sort(counts)
	if median := counts[len(counts)/2]; median <= maxNoise {
		return median
	}
	return 0
}

// toRecheck returns the silent addresses whose reply may have been garbled: those
// that were asked at most a timeout before some garbage came.
func (l *line) toRecheck(slots []slot) (addresses []byte) {
	window := l.timeout + l.adapterDelay() + l.wireTime(2*ydt1363.Overhead)
	for i, s := range slots {
		garbageFollowed := slices.ContainsFunc(slots[i:], func(later slot) bool {
			return later.garbage > l.usualNoise && later.start.Sub(s.start) <= window
		})
		if garbageFollowed && !l.answered(s.address) {
			addresses = append(addresses, s.address)
		}
	}
	return addresses
}

// askAddressZero finds a unit whose address has never been set.
func (l *line) askAddressZero() error {
	l.cid1, l.kind = l.cid1s[0], usualProbe
	_, err := l.probe(0, []byte{0}, true)
	return err
}

// askLoneUnit sends 50H, which every unit answers whatever its address.
func (l *line) askLoneUnit() error {
	const tries = 2
	anyAnswered := func() bool { return l.activity.validReplies }
	for try := 0; try < tries && !anyAnswered(); try++ {
		l.report(Sweeping, try, tries)
		sent, err := l.send(probeKind{l.kind.version, ydt1363.GetAddress}.frame(ydt1363.FirstAddress, l.cid1))
		if err != nil {
			return err
		}
		if err := l.listen(sent.Add(l.timeout+l.adapterDelay()), anyAnswered); err != nil {
			return err
		}
	}
	l.report(Sweeping, tries, tries)
	return nil
}
