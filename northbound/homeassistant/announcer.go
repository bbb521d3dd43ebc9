package homeassistant

import (
	"context"
	"encoding/json"
	"errors"
	"hash/crc32"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
	"acgate/northbound/mqtt"
)

const (
	// settleTime is how long Home Assistant gets to load new entities before their states are
	// sent again. The announcement list is saved at most this often.
	settleTime = 2 * time.Second
	// Home Assistant can need much longer for a whole site. So when messages are not retained,
	// the states are repeated at doubling intervals, up to maxRepeatInterval.
	maxRepeatInterval = 32 * time.Second
)

// Extension returns an MQTT extension that announces a site's devices on each connection.
func Extension(config mqtt.Config, s mqtt.Site, version string) mqtt.Extension {
	a := newAnnouncer(config, s, version)
	return func(ctx context.Context, session *mqtt.Session) { a.serve(ctx, session) }
}

// A broker is the part of [mqtt.Session] that the announcer uses.
type broker interface {
	Publish(mqtt.Message) error
	Subscribe(mqtt.Topic, func(mqtt.Message)) error
	Republish(...mapping.Name)
}

// An announcer holds the state that is kept from one connection to the next.
type announcer struct {
	naming
	table   *mapping.Table
	log     *slog.Logger
	faults  *fault.Tracker
	file    string // where the list is saved; "" if it is not
	retains bool   // messages are published with the retain flag

	mu      sync.Mutex // held for as long as a connection is served
	list    announcementList
	unsaved bool
	served  broker // the latest connection
}

func newAnnouncer(config mqtt.Config, s mqtt.Site, version string) *announcer {
	a := &announcer{
		naming: naming{
			name: s.Name, version: version, prefix: mqtt.Topic(config.DiscoveryPrefix), topics: config.Topics(s.Name),
			stateLifetime: max(5*config.MaxInterval, 5*time.Minute),
		},
		table: s.Table, log: s.Log, retains: config.Retain, list: announcementList{}, faults: fault.NewTracker(s.Log),
	}
	if s.DataDir != "" {
		a.file = listFile(s.DataDir, s.Name)
		if err := a.list.load(a.file); err != nil {
			a.faults.Raise(fault.HomeAssistantListUnreadable.New(fault.Err("error", err)))
		}
	}
	return a
}

func (a *announcer) save() {
	if !a.unsaved || a.file == "" {
		return
	}
	if err := a.list.save(a.file); err != nil {
		a.faults.Raise(fault.HomeAssistantListUnsaved.New(fault.Err("error", err)))
		return
	}
	a.unsaved = false
	a.faults.Clear(fault.HomeAssistantListUnsaved)
}

// A session is the announcer's work on one connection. Its methods fail only
// when the connection is gone.
type session struct {
	*announcer
	broker      broker
	roster      *mapping.Roster
	needsState  map[mapping.Name]bool // devices with new entities, whose states must be sent again
	repeat      <-chan time.Time      // nil unless every state is to be repeated
	repeatAfter time.Duration
}

func (a *announcer) serve(ctx context.Context, b broker) {
	a.mu.Lock()
	defer a.mu.Unlock()
	defer a.table.Faults.Attach(a.faults)()
	defer a.save()
	if a.served == b { // messages were discarded or replaced, so a record that matches proves nothing
		for _, announcement := range a.list {
			announcement.markNotSent()
		}
	}
	a.served = b
	s := &session{announcer: a, broker: b, needsState: map[mapping.Name]bool{}}
	a.log.Debug("stopped announcing to Home Assistant", "cause", s.run(ctx))
}

func (s *session) run(ctx context.Context) error {
	watcher := s.table.Watch()
	defer watcher.Stop()
	incoming := newReceiver()
	err := s.start(ctx, incoming)
	var settled <-chan time.Time
	for err == nil {
		if settled == nil && len(s.needsState) > 0 {
			settled = time.After(settleTime)
		}
		select {
		case <-ctx.Done():
			err = ctx.Err()
		case <-watcher.Changed:
			err = s.updateDevices(watcher.Take())
		case <-incoming.recordArrived:
			s.mergeRecords(incoming.take())
			err = s.updateAll()
		case <-incoming.recordChanged:
			err = s.restoreErased(incoming.takeChanges())
		case <-incoming.birth:
			err = s.announceAfterBirth()
		case <-settled:
			s.broker.Republish(slices.Collect(maps.Keys(s.needsState))...)
			s.save()
			clear(s.needsState)
			settled = nil
		case <-s.repeat:
			s.broker.Republish()
			s.scheduleRepeat(2 * s.repeatAfter)
		}
	}
	return err
}

func (s *session) scheduleRepeat(after time.Duration) {
	s.repeat, s.repeatAfter = nil, after
	if !s.retains && after <= maxRepeatInterval {
		s.repeat = time.After(after)
	}
}

// start subscribes, and announces the devices that the broker does not already hold.
func (s *session) start(ctx context.Context, incoming *receiver) error {
	err := s.broker.Subscribe(s.recordTopic("+"), incoming.onRecord)
	for _, topic := range s.birthTopics() {
		err = errors.Join(err, s.broker.Subscribe(topic, incoming.onBirth))
	}
	switch {
	case err == nil:
		s.faults.Clear(fault.HomeAssistantSubscriptionRefused)
	case errors.Is(err, mqtt.ErrSubscriptionRefused):
		s.faults.Raise(fault.HomeAssistantSubscriptionRefused.New(fault.Err("error", err)))
	default:
		return err
	}
	records := incoming.awaitRecords(ctx)
	for device, announcement := range s.list {
		if records[device].Checksum != announcement.checksum() {
			announcement.markNotSent()
		}
	}
	s.mergeRecords(records)
	return s.announceAll()
}

func (s *session) mergeRecords(records map[mapping.Name]record) {
	for _, r := range records {
		s.list.merge(r)
	}
}

// restoreErased undoes the work of another gateway with the same name, which takes this
// one's devices for its own removed ones, and withdraws them.
func (s *session) restoreErased(changes map[mqtt.Topic]recordChange) error {
	var erased []*mapping.Device
	for topic, change := range changes {
		name := deviceOfRecordTopic(topic)
		announcement, isListed := s.list[name]
		device, isOurs := s.roster.Device(name)
		switch {
		case !isListed:
		case change.wasErased && isOurs:
			announcement.markNotSent()
			erased = append(erased, device)
		case !change.isErased && !isOurs && len(announcement.withdrawn) > 0:
			announcement.withdrawn, s.unsaved = nil, true // the other gateway has announced them again
		}
	}
	return s.updateDevices(erased)
}

// announceAfterBirth announces everything again, for a Home Assistant that has just started.
func (s *session) announceAfterBirth() error {
	for _, announcement := range s.list {
		announcement.markNotSent()
	}
	if err := s.announceAll(); err != nil {
		return err
	}
	for device, announcement := range s.list {
		for _, id := range announcement.withdrawn {
			placeholder := mqtt.Message{Topic: s.configTopic(device, id), Payload: encode(s.placeholder(device, id))}
			if err := errors.Join(s.broker.Publish(placeholder), s.retain(placeholder.Topic, nil)); err != nil {
				return err
			}
		}
		if len(announcement.withdrawn) > 0 {
			announcement.withdrawn, s.unsaved = nil, true
		}
	}
	s.save()
	return nil
}

func (s *session) announceAll() error {
	s.scheduleRepeat(2 * settleTime)
	gateway := s.gateway()
	if err := s.retain(s.configTopic(noDevice, gateway.id()), encode(gateway)); err != nil {
		return err
	}
	return s.updateAll()
}

// updateAll withdraws the devices that have left the roster, and updates the rest.
func (s *session) updateAll() error {
	s.roster = s.table.Roster()
	for device, announcement := range s.list {
		if _, present := s.roster.Device(device); !present {
			announcement.fingerprint = fingerprint{}
			if err := s.announce(device, nil); err != nil {
				return err
			}
		}
	}
	return s.updateDevices(s.roster.Devices)
}

// updateDevices announces what has changed about these devices.
func (s *session) updateDevices(devices []*mapping.Device) error {
	for _, device := range devices {
		if present, _ := s.roster.Device(device.Name); present != device {
			continue
		}
		snapshot := device.Snapshot()
		announcement, current := s.list.forDevice(device.Name), fingerprintOf(device, snapshot)
		// Until a dialect is recognised, the entities of the last run are kept.
		if current == announcement.fingerprint || len(snapshot.Model.Features) == 0 {
			continue
		}
		if err := s.announce(device.Name, describer{s.naming, device, snapshot, announcement.keysWithValue()}.entities()); err != nil {
			return err
		}
		announcement.fingerprint = current
	}
	if s.roster != s.table.Roster() {
		return s.updateAll()
	}
	return nil
}

// announce publishes a device's entities, and withdraws any others that it had.
func (s *session) announce(device mapping.Name, entities []entity) error {
	announcement := s.list.forDevice(device)
	obsolete, before := maps.Clone(announcement.announced), announcement.checksum()
	for _, e := range entities {
		delete(obsolete, e.id())
		if err := s.publishIfChanged(device, e); err != nil {
			return err
		}
	}
	for id := range obsolete {
		if err := s.retain(s.configTopic(device, id), nil); err != nil {
			return err
		}
		delete(announcement.announced, id)
		announcement.withdrawn, s.unsaved = append(announcement.withdrawn, id), true
	}
	if announcement.checksum() == before && len(obsolete) == 0 {
		return nil
	}
	s.needsState[device] = true
	if len(entities) == 0 {
		return s.retain(s.recordTopic(device), nil)
	}
	return s.retain(s.recordTopic(device), encode(record{Device: device, Entities: announcement.entities(), Checksum: announcement.checksum()}))
}

// publishIfChanged sends an entity, unless the broker already has the same payload.
func (s *session) publishIfChanged(device mapping.Name, e entity) error {
	announcement, id, payload := s.list.forDevice(device), e.id(), encode(e)
	sum := checksum(crc32.ChecksumIEEE(payload)) | 1 // never equal to notSent
	old, wasAnnounced := announcement.announced[id]
	if old == sum {
		return nil
	}
	if !wasAnnounced {
		announcement.withdrawn, s.unsaved = slices.DeleteFunc(announcement.withdrawn, func(w entityID) bool { return w == id }), true
	}
	announcement.announced[id] = sum
	return s.retain(s.configTopic(device, id), payload)
}

// retain replaces a topic's retained message, or with no payload clears it.
func (s *session) retain(topic mqtt.Topic, payload []byte) error {
	return s.broker.Publish(mqtt.Message{Topic: topic, Payload: payload, Retained: true})
}

func encode[T entity | record](v T) []byte {
	payload, _ := json.Marshal(v) // neither type can fail to marshal
	return payload
}
