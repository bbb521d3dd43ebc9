package mqtt

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"acgate/mapping"
	"acgate/mapping/testkit"
)

var unrecognised = mapping.DeviceSpec{Name: "ac2", Profile: mapping.AutoProfile}

const onlyAC2 = "[ac2/availability ac2/info outbox status]"

func (f *fixture) startWithPointTopics() {
	f.config.PointTopics = true
	f.start()
	f.reportHealthy()
	f.Advance(time.Second)
}

func TestADeviceIsWithdrawnWithItsPointTopics(t *testing.T) {
	for name, remove := range map[string]func(*fixture){
		"by a reload": func(f *fixture) {
			f.table.SetBuses(f.table.NewBus(mapping.BusSpec{Name: "room", Devices: []mapping.DeviceSpec{unrecognised}}))
		},
		"while stopped, on a broker that replays nothing to a wildcard": func(f *fixture) {
			f.stop()
			f.broker.set(behaviour{noWildcardReplay: true})
			f.start(unrecognised)
		},
		"while stopped, with data_dir lost": func(f *fixture) {
			f.stop()
			f.dataDir = f.TempDir()
			f.start(unrecognised)
		},
	} {
		t.Run(name, func(t *testing.T) {
			runOnFakeClock(t, func(f *fixture) {
				f.startWithPointTopics()
				remove(f)
				f.Advance(time.Second)
				f.Equal("retained", f.retainedTopics(), onlyAC2)
				f.Logged("WARN", 0)
				f.stop()
				f.broker.take()
				f.start(unrecognised)
				f.Advance(time.Second)
				f.Equal("it is cleared only once", len(onTopic("ac1/state", f.broker.take())), 0)
			})
		})
	}
}

func TestPointTopicsAreClearedWithTheSettingOrThePoint(t *testing.T) {
	runOnFakeClock(t, func(f *fixture) {
		f.startWithPointTopics()
		f.stop()
		f.start(mapping.DeviceSpec{Name: "ac1", Profile: mapping.AutoProfile})
		f.Equal("until the dialect is known", f.broker.retained[base+"ac1/state/setpoint"], "24")
		f.ac.SetModel(mapping.NewModel("small", []mapping.Feature{{Point: mapping.MustLookup(mapping.RoomTemperature)}}))
		f.report(mapping.RoomTemperature, mapping.Number(20))
		f.Equal("with another dialect", f.retainedTopics(), "[ac1/availability ac1/info ac1/state ac1/state/room_temperature outbox status]")
		f.stop()
		f.config.PointTopics = false
		f.start()
		f.Equal("with the setting off", f.retainedTopics(), "[ac1/availability ac1/info ac1/state outbox status]")
	})
}

func TestTheRetainedListOfVersionOneOpens(t *testing.T) {
	runOnFakeClock(t, func(f *fixture) {
		saved, err := os.ReadFile("testdata/mqtt-retained.v1.json")
		testkit.Must(f, err)
		testkit.Must(f, os.WriteFile(filepath.Join(f.dataDir, retainedFile), saved, 0o600))
		for _, leaf := range []string{"availability", "info", "state", "state/power"} {
			f.broker.retained[base+"old/"+leaf] = "x"
		}
		f.broker.set(behaviour{noWildcardReplay: true})
		f.startOnline()
		f.Equal("retained", f.retainedTopics(), "[ac1/availability ac1/info ac1/state outbox status]")
		f.broker.set(behaviour{})
		f.Equal("the listed command", f.command("set/power", "off", true), "[rejected]")
	})
}

func TestADamagedRetainedListIsReplaced(t *testing.T) {
	for name, content := range map[string]string{
		"cut short": `[{"broker":`, "null": `[null]`,
		"wildcard": `[{"broker":"tcp://primary:1883","base":"acgate/site/","topics":{"old":["#"]}}]`,
	} {
		t.Run(name, func(t *testing.T) {
			runOnFakeClock(t, func(f *fixture) {
				testkit.Must(f, os.WriteFile(filepath.Join(f.dataDir, retainedFile), []byte(content), 0o600))
				f.startOnline()
				f.stop()
				f.start()
				f.Logged("code=mqtt_retained_list_unreadable", 1)
			})
		})
	}
}

func TestAnotherGatewayWithTheSameNameIsReported(t *testing.T) {
	for name, publish := range map[string]func(*fakeBroker){
		"it erases a device": func(b *fakeBroker) {
			for _, leaf := range []string{"state", "info", "availability"} {
				b.publish("ac1/"+leaf, "", true)
			}
		},
		"it has another device": func(b *fakeBroker) { b.publish("ac9/availability", online, false) },
		"it has the same device": func(b *fakeBroker) {
			b.publish("ac1/availability", offline, true)
			b.publish("ac1/event", foreignEvent, false)
		},
	} {
		t.Run(name, func(t *testing.T) {
			runOnFakeClock(t, func(f *fixture) {
				f.startOnline()
				publish(f.broker)
				f.Equal("retained", f.retainedTopics(), "[ac1/availability ac1/info ac1/state outbox status]")
				f.Equal("availability", f.broker.retained[base+"ac1/availability"], online)
				f.Logged("another gateway has the same name (site)", 1)
				f.Equal("problems", f.problems(), "[another gateway publishes on this one's MQTT topics]")
			})
		})
	}
}

const foreignEvent = `{"epoch":"0123456789abcdef","seq":1}`

// A gateway that stops publishes offline. For one that is killed, the broker does.
func TestEveryRetainedTopicIsRestoredWhenTheOtherGatewayHasGone(t *testing.T) {
	for name, verifies := range map[string]bool{"with verify_delivery": true, "without": false} {
		t.Run(name, func(t *testing.T) {
			runOnFakeClock(t, func(f *fixture) {
				f.config.VerifyDelivery = verifies
				f.extension = func(_ context.Context, s *Session) {
					_ = s.Publish(Message{Topic: base + "ac1/discovery", Payload: []byte("ours"), Retained: true})
				}
				f.startWithPointTopics()
				f.broker.take()
				before := fmt.Sprint(f.broker.retained)

				f.broker.publish("ac1/event", foreignEvent, false)
				f.broker.take()
				for _, topic := range strings.Fields(`outbox ac1/availability ac1/info ac1/state ac1/state/setpoint ac1/discovery
					ac1/state/humidity ac9/availability ac9/info ac9/state ac9/state/power`) {
					f.broker.publish(topic, "theirs", true)
				}
				f.broker.publish("status", offline, true)
				f.Advance(time.Second)
				f.broker.take()
				f.Equal("retained", fmt.Sprint(f.broker.retained), before)
				f.Advance(time.Hour)
				f.Equal("later messages on info", len(onTopic("ac1/info", f.broker.take())), 0)
			})
		})
	}
}

func TestTheOtherGatewayIsToldOfTheClash(t *testing.T) {
	runOnFakeClock(t, func(f *fixture) {
		signals := func() (n int) {
			for _, r := range onTopic("ac1/availability", f.broker.take()) {
				if r.payload == "" && !r.retained {
					n++
				}
			}
			return n
		}
		f.startOnline()
		f.broker.publish("ac1/availability", "", false)
		f.Equal("answers to the other's signal", signals(), 0)
		f.Logged("code=mqtt_name_clash", 1)

		for _, want := range []int{1, 0} {
			f.broker.publish("ac1/event", foreignEvent, false)
			f.Equal("signals after an event", signals(), want)
		}
		f.Advance(time.Hour)
		f.Equal("signals without an event", signals(), 0)
		f.broker.publish("ac1/event", foreignEvent, false)
		f.Equal("signals after a later event", signals(), 1)

		f.broker.publish("status", offline, true)
		f.broker.take()
		f.broker.publish("ac1/event", foreignEvent, false)
		f.Equal("signals after the other has restarted", signals(), 1)
		f.Equal("availability", f.broker.retained[base+"ac1/availability"], online)
	})
}

func TestTheGatewaysOwnMessagesAreNoClash(t *testing.T) {
	runOnFakeClock(t, func(f *fixture) {
		f.startOnline()
		f.table.SetBuses()
		f.Advance(0)
		f.broker.publish("ac1/availability", online, false) // a late echo
		f.Advance(0)
		f.table.SetBuses(f.bus)
		f.Advance(0)
		f.broker.publish("ac1/availability", "", false) // another
		f.Advance(time.Hour)
		f.broker.publish("ac1/availability", online, true) // a bridge has reconnected
		f.broker.publish("status", offline, true)          // a late will
		f.Advance(time.Minute)
		f.Logged("WARN", 0)
	})
}

func TestWithoutRetainALateSubscriberLearnsEverything(t *testing.T) {
	runOnFakeClock(t, func(f *fixture) {
		f.config.Retain = false
		f.broker.set(behaviour{noRetain: true})
		f.startWithPointTopics()
		f.Advance(10 * time.Second)
		f.broker.take()
		f.Advance(f.config.MaxInterval)
		all := f.broker.take()
		for _, topic := range strings.Fields("status outbox ac1/availability ac1/info ac1/state ac1/state/setpoint") {
			f.Equal("messages on "+topic, len(onTopic(topic, all)), 1)
		}
	})
}
