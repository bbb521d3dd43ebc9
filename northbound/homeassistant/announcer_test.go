package homeassistant

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"acgate/mapping"
	"acgate/mapping/testkit"
	"acgate/northbound/mqtt"
)

func topicsOf(messages []mqtt.Message) (topics []mqtt.Topic) {
	for _, m := range messages {
		topics = append(topics, m.Topic)
	}
	slices.Sort(topics)
	return topics
}

func wantTopics(t *testing.T, when string, got []mqtt.Topic, want ...mqtt.Topic) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", when, diff)
	}
}

const gatewayTopic = "homeassistant/binary_sensor/acgate_site/_connection/config"

func TestOnlyWhatChangedIsSent(t *testing.T) {
	runOnFakeClock(t, func(t *testing.T, b *fakeBroker) {
		g := newGateway(t, "site", "", unit(t, "ac1", "acme"), unit(t, "ac2", "acme")).reportAllPoints()
		everything := topicsOf(g.connect(b))

		g.device("ac1").Report(reading(mapping.RoomTemperature, mapping.Number(31)))
		g.device("ac2").SetOffline("no answer")
		wantTopics(t, "after a new value and an outage", topicsOf(b.settle()))

		g.device("ac1").SetNameplate(mapping.Nameplate{Vendor: "Acme"})
		wantTopics(t, "after a nameplate", topicsOf(b.settle()), "acgate/site/ac1/discovery", "homeassistant/climate/acgate_site/ac1-_climate/config")

		g.disconnect()
		wantTopics(t, "to a broker that kept everything", topicsOf(g.connect(b)), gatewayTopic)

		republished := b.republished
		b.homeAssistantStarts()
		wantTopics(t, "when Home Assistant starts", topicsOf(b.settle()), everything...)
		if b.republished == republished {
			t.Error("Home Assistant was not sent the states")
		}

		g.disconnect()
		wantTopics(t, "to an empty broker", topicsOf(g.connect(newFakeBroker())), everything...)
	})
}

func TestStatesAreRepeatedForAWhileOnlyWhereNothingIsRetained(t *testing.T) {
	runOnFakeClock(t, func(t *testing.T, _ *fakeBroker) {
		for retains, want := range map[bool]int{true: 1, false: 5} {
			b, g := newFakeBroker(), newGateway(t, "site", "", unit(t, "ac1", "acme"))
			g.retains = retains
			g.connect(b)
			b.settle()
			if b.republished != want {
				t.Errorf("with retain %v, the states were sent %d times, want %d", retains, b.republished, want)
			}
		}
	})
}

func TestBrokerRestoredFromAnOldCopyIsCorrected(t *testing.T) {
	runOnFakeClock(t, func(t *testing.T, b *fakeBroker) {
		g := newGateway(t, "site", "", unit(t, "ac1", "acme")).reportAllPoints()
		old := newFakeBroker()
		for _, m := range g.connect(b) {
			testkit.Must(t, old.Publish(m))
		}
		g.device("ac1").SetNameplate(mapping.Nameplate{Vendor: "Acme"})
		b.settle()
		g.disconnect()
		g.connect(old)
		if diff := cmp.Diff(b.retained, old.retained); diff != "" {
			t.Error(diff)
		}
	})
}

// The announcer is run again on one connection when another gateway may have replaced its messages.
func TestReplacedEntityIsAnnouncedAgainAlthoughItsRecordMatches(t *testing.T) {
	runOnFakeClock(t, func(t *testing.T, b *fakeBroker) {
		const climate = "homeassistant/climate/acgate_site/ac1-_climate/config"
		g, session := newGateway(t, "site", "", unit(t, "ac1", "acme")).reportAllPoints(), &connection{b}
		g.run(session)
		own := string(b.retained[climate])
		g.disconnect()
		testkit.Must(t, b.Publish(mqtt.Message{Topic: climate, Payload: []byte("{}"), Retained: true}))
		g.run(session)
		if got := string(b.retained[climate]); got != own || own == "" {
			t.Errorf("the broker holds %s", got)
		}
	})
}

// acrossRestart runs a test twice. Each time, a different copy of the announcement list is
// lost between two runs.
func acrossRestart(t *testing.T, test func(t *testing.T, b *fakeBroker, dataDir string, lose func())) {
	t.Run("data_dir lost", func(t *testing.T) {
		runOnFakeClock(t, func(t *testing.T, b *fakeBroker) {
			dir := t.TempDir()
			test(t, b, dir, func() { testkit.Must(t, os.RemoveAll(dir)) })
		})
	})
	t.Run("retained messages lost", func(t *testing.T) {
		runOnFakeClock(t, func(t *testing.T, b *fakeBroker) { test(t, b, t.TempDir(), func() { clear(b.retained) }) })
	})
}

func TestSensorAppearsWithItsFirstValueAndThenStays(t *testing.T) {
	acrossRestart(t, func(t *testing.T, b *fakeBroker, dir string, lose func()) {
		g := newGateway(t, "site", dir, unit(t, "ac1", "haiwu-hfim4"))
		g.connect(b)
		g.device("ac1").Report(reading(mapping.RoomHumidity, mapping.Null), reading(mapping.RoomTemperature, mapping.Number(24)))
		b.settle()
		g.disconnect()
		lose()

		g = newGateway(t, "site", dir, unit(t, "ac1", "haiwu-hfim4"))
		g.device("ac1").Report(reading(mapping.RoomHumidity, mapping.Null), reading(mapping.RoomTemperature, mapping.Null))
		g.connect(b)
		wantTopics(t, "the room's sensors", b.topics("ac1-room_"), "homeassistant/sensor/acgate_site/ac1-room_temperature/config")
		if c := b.config(climate, "ac1-_climate"); c["current_temperature_topic"] == nil || c["current_humidity_topic"] != nil {
			t.Errorf("the thermostat is %v", c)
		}
	})
}

func TestDeviceRemovedWhileStoppedIsWithdrawn(t *testing.T) {
	acrossRestart(t, func(t *testing.T, b *fakeBroker, dir string, lose func()) {
		g := newGateway(t, "site", dir, unit(t, "ac1", "acme"), unit(t, "ac1-b", "acme")).reportAllPoints()
		g.connect(b)
		g.disconnect()
		want := b.topics("ac1-b")
		lose()
		newGateway(t, "site-2", dir, unit(t, "ac1-b", "acme")).reportAllPoints().connect(b)

		sent := newGateway(t, "site", dir, unit(t, "ac1", "acme")).connect(b)
		cleared := slices.DeleteFunc(sent, func(m mqtt.Message) bool { return len(m.Payload) > 0 })
		wantTopics(t, "cleared", topicsOf(cleared), want...)
	})
}

func TestNewProfileLeavesNoOrphan(t *testing.T) {
	runOnFakeClock(t, func(t *testing.T, b *fakeBroker) {
		g := newGateway(t, "site", "", unit(t, "ac1", "precision")).reportAllPoints()
		g.connect(b)
		before := b.topics("")

		g.configure(mapping.DeviceSpec{Name: "ac1", Profile: mapping.AutoProfile})
		b.settle()
		wantTopics(t, "until the dialect is recognised", b.topics(""), before...)

		g.device("ac1").SetModel(unit(t, "ac1", "hf3").Model)
		g.reportAllPoints()
		b.settle()
		fresh := newFakeBroker()
		newGateway(t, "site", "", unit(t, "ac1", "hf3")).reportAllPoints().connect(fresh)
		wantTopics(t, "after it", b.topics(""), fresh.topics("")...)
	})
}

func TestWithdrawalIsRepeatedOnceForAHomeAssistantThatMissedIt(t *testing.T) {
	runOnFakeClock(t, func(t *testing.T, b *fakeBroker) {
		dir := t.TempDir()
		g := newGateway(t, "site", dir, unit(t, "gone", "acme"), unit(t, "back", "acme")).reportAllPoints()
		g.connect(b)
		want := b.topics("/gone-")
		g.configure()
		b.settle()
		g.disconnect()
		newGateway(t, "site", dir, unit(t, "back", "acme")).reportAllPoints().connect(b)
		retained := b.topics("")

		for range 2 {
			b.homeAssistantStarts()
			placeholders := slices.DeleteFunc(b.settle(), func(m mqtt.Message) bool { return m.Retained })
			wantTopics(t, "placeholders", topicsOf(placeholders), want...)
			wantTopics(t, "retained", b.topics(""), retained...)
			want = nil
		}
	})
}

// The fixture lists 19 entities of the device old, and 19 that were withdrawn from the
// device gone. The first release wrote it and every later one must read it, so never change it.
func TestTheReleasedListIsRead(t *testing.T) {
	runOnFakeClock(t, func(t *testing.T, b *fakeBroker) {
		const name = "home-assistant-site.v1.jsonl"
		saved, err := os.ReadFile(filepath.Join("testdata", name))
		testkit.Must(t, err)
		dir := t.TempDir()
		testkit.Must(t, os.WriteFile(filepath.Join(dir, name), saved, 0o600))
		count := func(messages []mqtt.Message, part string) int {
			topics := slices.DeleteFunc(topicsOf(messages), func(topic mqtt.Topic) bool { return !strings.Contains(string(topic), part) })
			slices.Sort(topics)
			return len(slices.Compact(topics))
		}

		if n := count(newGateway(t, "site", dir).connect(b), "/old-"); n != 19 {
			t.Errorf("%d entities of the removed device were withdrawn, want 19", n)
		}
		b.homeAssistantStarts()
		if n := count(b.settle(), "/gone-"); n != 19 {
			t.Errorf("%d earlier withdrawals were repeated, want 19", n)
		}
	})
}

func TestDamagedRecordsAreSkipped(t *testing.T) {
	runOnFakeClock(t, func(t *testing.T, b *fakeBroker) {
		dir := t.TempDir()
		damaged := []string{`{"device":"#","entities":["sensor/x"]}`, `{"device":"a","entities":["sensor/+"]}`, `{"device":"a","entities":[null]}`, `{"dev`}
		for i, payload := range damaged {
			b.retained[mqtt.Topic("acgate/site/"+strings.Repeat("a", i+1)+"/discovery")] = []byte(payload)
		}
		lines := strings.Join(append(damaged, `{"device":"old","entities":["sensor/x"]}`), "\n")
		testkit.Must(t, os.WriteFile(filepath.Join(dir, "home-assistant-site.v1.jsonl"), []byte(lines), 0o600))

		g := newGateway(t, "site", dir)
		wantTopics(t, "sent", topicsOf(g.connect(b)), "acgate/site/old/discovery", gatewayTopic, "homeassistant/sensor/acgate_site/old-x/config")
		if !strings.Contains(g.logged.String(), "cannot read") {
			t.Errorf("the log is %q", g.logged.String())
		}
	})
}

func TestLastingFaultsAreLoggedOnceAndStopNothing(t *testing.T) {
	runOnFakeClock(t, func(t *testing.T, b *fakeBroker) {
		dir := t.TempDir()
		testkit.Must(t, os.Mkdir(listFile(dir, "site")+".new", 0o700))
		b.refusesSubscriptions = true
		g := newGateway(t, "site", dir, unit(t, "ac1", "acme")).reportAllPoints()
		for range 3 {
			g.connect(b)
			g.disconnect()
		}
		if b.config(climate, "ac1-_climate") == nil {
			t.Error("nothing was announced")
		}
		if log := g.logged.String(); strings.Count(log, "cannot save") != 1 || strings.Count(log, "allow this subscription") != 1 {
			t.Errorf("the log is:\n%s", log)
		}
	})
}

func TestBothBirthTopicsAreHeard(t *testing.T) {
	runOnFakeClock(t, func(t *testing.T, b *fakeBroker) {
		g := newGateway(t, "site", "", unit(t, "ac1", "acme")).reportAllPoints()
		g.prefix = "discovery"
		everything := topicsOf(g.connect(b))
		for _, topic := range []mqtt.Topic{"homeassistant/status", "discovery/status"} {
			b.handlers[topic](mqtt.Message{Payload: []byte("online")})
			wantTopics(t, "after a birth on "+string(topic), topicsOf(b.settle()), everything...)
		}
	})
}

func TestEntitiesThatAnotherGatewayWithdrewAreAnnouncedAgain(t *testing.T) {
	runOnFakeClock(t, func(t *testing.T, b *fakeBroker) {
		const records, record = "acgate/site/+/discovery", "acgate/site/ac1/discovery"
		newGateway(t, "site", "", unit(t, "ac1", "acme")).reportAllPoints().connect(b)
		entities, tellFirst := b.topics("/ac1-"), b.handlers[records]
		newGateway(t, "site", "", unit(t, "ac2", "acme")).reportAllPoints().connect(b)
		if left := b.topics("/ac1-"); len(left) > 0 {
			t.Fatalf("the second gateway has not withdrawn %v", left)
		}

		tellFirst(mqtt.Message{Topic: record})
		b.settle()
		wantTopics(t, "once the first has noticed", b.topics("/ac1-"), entities...)

		b.handlers[records](mqtt.Message{Topic: record, Payload: b.retained[record]})
		b.settle()
		b.homeAssistantStarts()
		b.settle()
		wantTopics(t, "after the second has heard Home Assistant start", b.topics("/ac1-"), entities...)
	})
}

func TestOwnRecordThatFollowsAWithdrawalDoesNotHideIt(t *testing.T) {
	runOnFakeClock(t, func(t *testing.T, b *fakeBroker) {
		const records, record = "acgate/site/+/discovery", "acgate/site/ac1/discovery"
		newGateway(t, "site", "", unit(t, "ac1", "acme")).reportAllPoints().connect(b)
		entities, tellFirst, own := b.topics("/ac1-"), b.handlers[records], b.retained[record]
		newGateway(t, "site", "", unit(t, "ac2", "acme")).reportAllPoints().connect(b)

		tellFirst(mqtt.Message{Topic: record})
		tellFirst(mqtt.Message{Topic: record, Payload: own})
		b.settle()
		wantTopics(t, "once the first has noticed", b.topics("/ac1-"), entities...)
	})
}
