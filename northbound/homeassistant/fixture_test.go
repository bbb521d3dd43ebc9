package homeassistant

import (
	"context"
	"encoding/json"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"acgate/mapping"
	"acgate/mapping/profiles"
	"acgate/mapping/testkit"
	"acgate/northbound/mqtt"
)

// A fakeBroker keeps retained messages, and notes what it is sent.
type fakeBroker struct {
	mu                   sync.Mutex
	retained             map[mqtt.Topic][]byte
	sent                 []mqtt.Message
	handlers             map[mqtt.Topic]func(mqtt.Message)
	republished          int
	refusesSubscriptions bool
}

func newFakeBroker() *fakeBroker {
	return &fakeBroker{retained: map[mqtt.Topic][]byte{}, handlers: map[mqtt.Topic]func(mqtt.Message){}}
}

func (b *fakeBroker) Publish(m mqtt.Message) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.sent = append(b.sent, m)
	if m.Retained && len(m.Payload) == 0 {
		delete(b.retained, m.Topic)
	} else if m.Retained {
		b.retained[m.Topic] = m.Payload
	}
	return nil
}

func (b *fakeBroker) Subscribe(filter mqtt.Topic, handle func(mqtt.Message)) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.refusesSubscriptions {
		return mqtt.ErrSubscriptionRefused
	}
	b.handlers[filter] = handle
	before, after, _ := strings.Cut(string(filter), "+")
	for topic, payload := range b.retained {
		if strings.HasPrefix(string(topic), before) && strings.HasSuffix(string(topic), after) {
			handle(mqtt.Message{Topic: topic, Payload: payload, Retained: true})
		}
	}
	return nil
}

func (b *fakeBroker) Republish(...mapping.Name) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.republished++
}

// settle lets the announcer finish, and returns what it has sent since the last call.
func (b *fakeBroker) settle() []mqtt.Message {
	time.Sleep(time.Hour)
	synctest.Wait()
	b.mu.Lock()
	defer b.mu.Unlock()
	sent := b.sent
	b.sent = nil
	return sent
}

func (b *fakeBroker) homeAssistantStarts() {
	b.handlers["homeassistant/status"](mqtt.Message{Payload: []byte("online")})
}

// topics returns the retained topics whose names contain part.
func (b *fakeBroker) topics(part string) []mqtt.Topic {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.DeleteFunc(slices.Sorted(maps.Keys(b.retained)), func(t mqtt.Topic) bool { return !strings.Contains(string(t), part) })
}

// config returns a retained entity of the gateway "site", or nil.
func (b *fakeBroker) config(p platform, object string) (config map[string]any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	_ = json.Unmarshal(b.retained[mqtt.Topic("homeassistant/"+string(p)+"/acgate_site/"+object+"/config")], &config)
	return config
}

// A gateway is one run of the process.
type gateway struct {
	*announcer
	t          *testing.T
	logged     testkit.Log
	disconnect func()
}

func newGateway(t *testing.T, name mapping.Name, dataDir string, devices ...mapping.DeviceSpec) *gateway {
	g := &gateway{t: t}
	log := slog.New(slog.NewTextHandler(&g.logged, nil))
	var config mqtt.Config
	config.SetDefaults()
	g.announcer = newAnnouncer(config, mqtt.Site{Name: name, DataDir: dataDir, Table: mapping.NewTable(log), Log: log}, "1.2.3")
	g.configure(devices...)
	return g
}

func (g *gateway) configure(devices ...mapping.DeviceSpec) {
	g.table.SetBuses(g.table.NewBus(mapping.BusSpec{Name: "bus", Devices: devices}))
}

// connect returns what was sent on connecting.
func (g *gateway) connect(b *fakeBroker) []mqtt.Message { return g.run(&connection{b}) }

// A connection is one session with a broker.
type connection struct{ *fakeBroker }

func (g *gateway) run(b *connection) []mqtt.Message {
	ctx, cancel := context.WithCancel(g.t.Context())
	var served sync.WaitGroup
	served.Go(func() { g.serve(ctx, b) })
	g.disconnect = func() { cancel(); served.Wait() }
	g.t.Cleanup(g.disconnect)
	return b.settle()
}

func (g *gateway) device(name mapping.Name) *mapping.Device {
	d, _ := g.table.Roster().Device(name)
	return d
}

// reportAllPoints has every device report a value for each of its points.
func (g *gateway) reportAllPoints() *gateway {
	for _, d := range g.table.Roster().Devices {
		var readings []mapping.Reading
		for f := range d.Snapshot().All() {
			readings = append(readings, mapping.Reading{Point: f.Name, Value: typicalValue(f)})
		}
		d.Report(readings...)
	}
	return g
}

func typicalValue(f *mapping.Feature) mapping.Value {
	switch f.Kind {
	case mapping.KindNumber:
		if strings.HasSuffix(string(f.Name), "_max") {
			return mapping.Number(f.Range.Max)
		}
		return mapping.Number(f.Range.Min)
	case mapping.KindSwitch:
		return mapping.Bool(true)
	case mapping.KindChoice, mapping.KindAlarm:
		return mapping.Choice(f.Options()[0])
	case mapping.KindClock:
		return mapping.Time(time.Now())
	case mapping.KindText:
		return mapping.Text("")
	default:
		return mapping.Null
	}
}

var catalog = sync.OnceValues(func() (*profiles.Catalog, error) { return profiles.Load("../../mapping/profiles/testdata/dialects") })

func unit(t *testing.T, name mapping.Name, profile mapping.ProfileName) mapping.DeviceSpec {
	c, err := catalog()
	testkit.Must(t, err)
	p, err := c.Find(profile)
	testkit.Must(t, err)
	return mapping.DeviceSpec{Name: name, Profile: profile, Model: p.Model()}
}

func reading(point mapping.PointName, value mapping.Value) mapping.Reading {
	return mapping.Reading{Point: point, Value: value}
}

func runOnFakeClock(t *testing.T, test func(*testing.T, *fakeBroker)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) { test(t, newFakeBroker()) })
}
