package mqtt

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"acgate/mapping"
	"acgate/mapping/wake"
)

// retainForDevice publishes one of a device's retained topics, and lists it so that it can be
// cleared later.
func (p *publisher) retainForDevice(device mapping.Name, l leaf, payload []byte) {
	p.retained.addTopic(deviceTopic{device, l})
	p.retain(p.topics.of(device, l), payload)
}

// isWanted reports whether a topic belongs to the present configuration. Until a dialect is
// recognised, the point topics of the last run are kept.
func (p *publisher) isWanted(t deviceTopic) bool {
	d, isConfigured := p.table.Roster().Device(t.device)
	point, isPoint := strings.CutPrefix(string(t.leaf), string(pointLeaf("")))
	if !isConfigured || !isPoint {
		return isConfigured
	}
	model := d.Snapshot().Model
	return p.config.PointTopics && (len(model.Features) == 0 || model.Has(mapping.PointName(point)))
}

// withdraw clears the topics of a device that is no longer configured.
func (p *publisher) withdraw(name mapping.Name) {
	_, isConfigured := p.table.Roster().Device(name)
	if _, isDone := p.withdrawnAt[name]; isConfigured || isDone {
		return
	}
	p.withdrawnAt[name] = time.Now()
	// The availability is cleared last, because a later session can find the device by it.
	always := []leaf{stateLeaf, infoLeaf, availabilityLeaf}
	others := slices.DeleteFunc(p.retained.leaves(name), func(l leaf) bool { return slices.Contains(always, l) })
	p.clearUnwanted(name, append(others, always...))
}

func (p *publisher) clearUnwanted(device mapping.Name, leaves []leaf) {
	for _, l := range leaves {
		if t := (deviceTopic{device, l}); !p.isWanted(t) {
			_ = p.session.send(outgoing{Message: Message{Topic: p.topics.of(device, l), Retained: true}, acked: func() { p.cleared.add(t) }})
		}
	}
}

// forgetCleared takes the cleared topics off the list, unless the broker may have discarded
// the messages that cleared them.
func (p *publisher) forgetCleared() {
	if !p.session.isVerified.Load() {
		return
	}
	for _, t := range p.cleared.take() {
		if !p.isWanted(t) {
			p.retained.removeTopic(t)
		}
	}
}

// A topicCollector takes topics from other goroutines. Their number is bounded by the list of
// retained topics.
type topicCollector struct {
	mu     sync.Mutex
	topics map[deviceTopic]bool
}

func (c *topicCollector) add(t deviceTopic) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.topics == nil {
		c.topics = map[deviceTopic]bool{}
	}
	c.topics[t] = true
}

func (c *topicCollector) take() []deviceTopic {
	c.mu.Lock()
	defer c.mu.Unlock()
	topics := slices.Collect(maps.Keys(c.topics))
	c.topics = nil
	return topics
}

// findPointTopics lists the point topics that the broker retains. It is for a broker that has
// no list, as after the loss of data_dir, or that may hold those of another gateway.
func (p *publisher) findPointTopics() {
	if !p.config.PointTopics || !p.config.Retain {
		return
	}
	const quiet = 300 * time.Millisecond // MQTT does not mark the last retained message
	filter, arrived := p.topics.of("+", pointLeaf("+")), make(chan struct{}, 1)
	err := p.session.Subscribe(filter, func(m Message) {
		if device, rest, ok := p.topics.split(m.Topic); ok && m.Retained && checkTopic(string(device)+"/"+rest) == nil {
			p.retained.addTopic(deviceTopic{device, leaf(rest)})
			wake.Up(arrived)
		}
	})
	for err == nil {
		select {
		case <-arrived:
		case <-time.After(quiet):
			_ = p.session.Unsubscribe(filter)
			return
		}
	}
}
