package mqtt

import (
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
	"acgate/northbound/internal/mqttclient"
)

const (
	// ownMessageAge is how long one of the gateway's own messages may take to come back.
	ownMessageAge = time.Minute
	// signalInterval is the least time between two signals of a clash to another gateway.
	signalInterval = 10 * time.Minute
)

// watchAvailability subscribes to the devices' availability, which shows both removed devices
// and another gateway with this one's name. If the broker refuses, the adapter works without it.
func (p *publisher) watchAvailability() {
	if p.config.Retain {
		_ = p.session.Subscribe(p.topics.Availability("+"), p.observe)
	}
}

// observe takes a message on an availability topic, or an event that this gateway did not
// send. It never blocks.
func (p *publisher) observe(m Message) { p.observed.Put(m) }

// inspectObserved looks for what only another gateway would publish. A copy of this gateway's
// own availability proves nothing, because a bridge sends those back at each reconnect.
func (p *publisher) inspectObserved() {
	for m, ok := p.observed.Take(); ok; m, ok = p.observed.Take() {
		name, rest, ok := p.topics.split(m.Topic)
		entry, isOurs := p.devices[name]
		isErased := len(m.Payload) == 0
		switch {
		case !ok:
		case m.Retained:
			if !isOurs {
				p.removed.Put(name)
			}
		case isOurs && (isErased || leaf(rest) == eventLeaf):
			if time.Since(p.withdrawnAt[name]) > ownMessageAge {
				p.reportClash(m.Topic)
			}
			if !isErased {
				p.signalClash(name)
			}
			p.add(entry.device)
		case !isOurs && !isErased && time.Since(p.leftAt[name]) > ownMessageAge:
			p.reportClash(m.Topic)
		}
	}
}

// signalClash tells the gateway that has sent an event of this device, because it may see nothing
// else that is not its own. It takes an empty availability for an erased one, and reports the
// clash. It sends no signal in return, so the exchange ends there.
func (p *publisher) signalClash(device mapping.Name) {
	if p.config.Retain && time.Since(p.signalledAt) >= signalInterval {
		p.signalledAt = time.Now()
		_ = p.session.Publish(Message{Topic: p.topics.Availability(device)})
	}
}

func (p *publisher) reportClash(topic Topic) {
	p.faults.Raise(fault.MQTTNameClash.New(fault.String("name", p.name), mqttclient.TopicDetail(topic)))
}
