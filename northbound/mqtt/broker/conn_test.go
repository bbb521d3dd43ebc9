package broker

import (
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"acgate/mapping/fault"
	"acgate/mapping/testkit"
)

// runOnFakeClock runs a test on the fake clock, with the gateway connected.
func runOnFakeClock(t *testing.T, test func(t *testing.T, b *Broker, gateway client)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		b := newInMemoryBroker(t)
		t.Cleanup(b.server.close)
		gateway := client{t, b.Dial()}.login("gateway", "", "")
		defer gateway.Close()
		test(t, b, gateway)
	})
}

// dialPipe connects a client that has no buffer: once it stops reading, it is stalled.
func dialPipe(t *testing.T, b *Broker) client {
	ours, theirs := net.Pipe()
	b.serve(theirs, unauthenticated)
	t.Cleanup(func() { _ = ours.Close() })
	testkit.Must(t, ours.SetDeadline(time.Now().Add(testkit.Patience)))
	return client{t, ours}
}

// resume connects with a session that outlasts the connection.
func (c client) resume() client {
	persistent := connectPacket("scada", "", "")
	persistent.CleanSession = false
	if code := c.connect(persistent); code != packets.Accepted {
		c.Fatalf("refused with code %d", code)
	}
	return c
}

func subscribePacket(id uint16, filter string) *packets.SubscribePacket {
	return &packets.SubscribePacket{FixedHeader: packets.FixedHeader{MessageType: packets.Subscribe, Qos: 1}, MessageID: id, Topics: []string{filter}, Qoss: []byte{1}}
}

func publishPacket(id uint16, topic, payload string) *packets.PublishPacket {
	return &packets.PublishPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Publish, Qos: 1}, MessageID: id, TopicName: topic, Payload: []byte(payload)}
}

// publishEvents publishes the events from first to last.
func (c client) publishEvents(first, last int) {
	c.Helper()
	for seq := first; seq <= last; seq++ {
		if ack, ok := c.request(publishPacket(uint16(seq), "event", strconv.Itoa(seq))).(*packets.PubackPacket); !ok || ack.MessageID != uint16(seq) {
			c.Fatalf("event %d got %v", seq, ack)
		}
	}
}

// expectEvents reads the events from first to last, and acknowledges none.
func (c client) expectEvents(first, last int) {
	c.Helper()
	for seq := first; seq <= last; seq++ {
		packet, err := packets.ReadPacket(c.Conn)
		if p, ok := packet.(*packets.PublishPacket); !ok || string(p.Payload) != strconv.Itoa(seq) {
			c.Fatalf("got %v, %v, want event %d", packet, err, seq)
		}
	}
}

func (c client) closeAndWait() {
	_ = c.Close()
	synctest.Wait()
}

func TestAResumedSessionGetsItsMessagesInOrder(t *testing.T) {
	runOnFakeClock(t, func(t *testing.T, b *Broker, gateway client) {
		scada := dialPipe(t, b).resume()
		scada.request(subscribePacket(1, "event"))
		scada.closeAndWait()
		away, _ := b.server.mochi.Clients.Get("scada")
		connOf(away).messageCount.Store(1<<16 - 50) // as after a long session
		gateway.publishEvents(1, 100)
		synctest.Wait()

		scada = dialPipe(t, b).resume()
		scada.expectEvents(1, 50)
		gateway.publishEvents(101, 110) // these must not overtake
		scada.expectEvents(51, 110)
		scada.closeAndWait()
		dialPipe(t, b).resume().expectEvents(1, 110)
	})
}

func TestAStalledSubscriberHoldsUpNobody(t *testing.T) {
	t.Parallel()
	b := start(t, Config{})
	stalled, gateway := dialPipe(t, b).resume(), client{t, b.Dial()}.login("gateway", "", "")
	testkit.Must(t, gateway.SetDeadline(time.Now().Add(testkit.Patience)))
	stalled.request(subscribePacket(1, "event"))
	gateway.publishEvents(1, 1000)
	stalled.expectEvents(1, 1000)
}

func TestAFullQueueIsReported(t *testing.T) {
	for name, qos := range map[string]byte{"a client that is away": 1, "a client that does not read": 0} {
		t.Run(name, func(t *testing.T) {
			runOnFakeClock(t, func(t *testing.T, b *Broker, gateway client) {
				scada, subscription := dialPipe(t, b).resume(), subscribePacket(1, "event")
				defer scada.Close()
				subscription.Qoss[0] = qos
				scada.request(subscription)
				if qos == 1 {
					scada.closeAndWait()
				}
				gateway.publishEvents(1, maxPendingMessages-1)
				synctest.Wait()
				if b.faults.Has(fault.EmbeddedQueueFull) {
					t.Error("the queue was reported before it was full")
				}
				gateway.publishEvents(maxPendingMessages, maxPendingMessages+2)
				synctest.Wait()
				if active := b.faults.Active(); len(active) != 1 || !strings.Contains(active[0].Fault.Error(), "8192 messages wait for the client scada") {
					t.Errorf("the faults are %v", active)
				}
			})
		})
	}
}

func TestAClientsPacketIDsAreItsOwn(t *testing.T) {
	runOnFakeClock(t, func(t *testing.T, b *Broker, gateway client) {
		scada := dialPipe(t, b).resume()
		scada.request(subscribePacket(1, "event"))
		gateway.publishEvents(1, 5)
		scada.expectEvents(1, 5)
		for id := uint16(1); id <= 10; id++ {
			if ack, ok := scada.request(subscribePacket(id, "state")).(*packets.SubackPacket); !ok || ack.MessageID != id || ack.ReturnCodes[0] != 1 {
				t.Errorf("subscription %d got %+v", id, ack)
			}
			scada.request(publishPacket(id, "set", "24"))
		}
		scada.closeAndWait()
		dialPipe(t, b).resume().expectEvents(1, 5)
	})
}

// subscribeInMQTT5 asks for a Receive Maximum of 1, and a session that expires after 10 s.
func (c client) subscribeInMQTT5() client {
	const connect = "\x10\x16\x00\x04MQTT\x05\x02\x00\x00" + "\x08\x21\x00\x01\x11\x00\x00\x00\x0a" + "\x00\x01a"
	for _, packet := range []string{connect, "\x82\x0b\x00\x01\x00\x00\x05event\x01"} {
		_, _ = io.WriteString(c, packet)
		_, _ = c.Read(make([]byte, 256))
	}
	return c
}

func TestAnMQTT5ClientWithAReceiveMaximumGetsEverything(t *testing.T) {
	runOnFakeClock(t, func(t *testing.T, b *Broker, gateway client) {
		scada := dialPipe(t, b).subscribeInMQTT5()
		gateway.publishEvents(1, 20)
		for seq := 1; seq <= 20; seq++ {
			packet, err := packets.ReadPacket(scada)
			p, ok := packet.(*packets.PublishPacket)
			if !ok || string(p.Payload) != fmt.Sprint("\x00", seq) { // after its empty list of properties
				t.Fatalf("got %v, %v, want event %d", packet, err, seq)
			}
			_ = (&packets.PubackPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Puback}, MessageID: p.MessageID}).Write(scada)
		}
	})
}

func TestAnExpiredSessionLeavesNoSubscription(t *testing.T) {
	runOnFakeClock(t, func(t *testing.T, b *Broker, _ client) {
		dialPipe(t, b).subscribeInMQTT5().closeAndWait()
		before := b.HasSubscriber("event")
		time.Sleep(time.Minute)
		if after := b.HasSubscriber("event"); !before || after {
			t.Errorf("subscribed: %v, and then %v", before, after)
		}
	})
}

func TestTopicsOfEndlessDepthAreRefused(t *testing.T) {
	runOnFakeClock(t, func(t *testing.T, b *Broker, _ client) {
		deep := strings.Repeat("a/", 1000) + "a"
		c := dialPipe(t, b).login("deep", "", "")
		if c.subscribe(deep) || c.retain(deep, 1) {
			t.Error("it was taken")
		}
		c.closeAndWait()
		c, withWill := dialPipe(t, b), connectPacket("sly", "", "")
		withWill.WillFlag, withWill.WillRetain, withWill.WillTopic, withWill.WillMessage = true, true, deep, []byte("x")
		c.connect(withWill)
		c.closeAndWait()
		if len(b.server.mochi.Topics.Messages(deep)) > 0 {
			t.Error("it was retained")
		}
	})
}

func (c client) publishAtQoS2(id uint16, payload string) {
	c.Helper()
	p := publishPacket(id, "set", payload)
	p.Qos = 2
	if ack, ok := c.request(p).(*packets.PubrecPacket); !ok || ack.MessageID != id {
		c.Fatalf("message %d got %v", id, ack)
	}
}

func (c client) releaseAtQoS2(id uint16) {
	c.Helper()
	release := &packets.PubrelPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Pubrel, Qos: 1}, MessageID: id}
	if ack, ok := c.request(release).(*packets.PubcompPacket); !ok || ack.MessageID != id {
		c.Fatalf("release %d got %v", id, ack)
	}
}

func TestAQoS2PublishCostsNoRedelivery(t *testing.T) {
	runOnFakeClock(t, func(t *testing.T, b *Broker, gateway client) {
		scada := dialPipe(t, b).resume()
		scada.request(subscribePacket(1, "event"))
		gateway.publishEvents(1, 5)
		scada.expectEvents(1, 5)
		for id := uint16(1); id <= 10; id++ {
			scada.publishAtQoS2(id, "24")
			scada.releaseAtQoS2(id)
			scada.releaseAtQoS2(id) // as after a lost PUBCOMP
		}
		scada.closeAndWait()
		dialPipe(t, b).resume().expectEvents(1, 5)
	})
}

func TestAQoS2PublishIsForwardedOnce(t *testing.T) {
	runOnFakeClock(t, func(t *testing.T, b *Broker, gateway client) {
		gateway.request(subscribePacket(1, "set"))
		scada := dialPipe(t, b).resume()
		scada.publishAtQoS2(9, "1")
		scada.publishAtQoS2(9, "1")
		scada.closeAndWait()
		scada = dialPipe(t, b).resume()
		scada.publishAtQoS2(9, "1")
		scada.releaseAtQoS2(9)
		scada.publishAtQoS2(9, "2")
		scada.closeAndWait()
		dialPipe(t, b).login("scada", "", "").publishAtQoS2(9, "3") // a clean session forgets the id
		gateway.expectEvents(1, 3)
	})
}

func TestASlowClientGetsABacklogThatTakesLongerThanItsKeepalive(t *testing.T) {
	runOnFakeClock(t, func(t *testing.T, b *Broker, gateway client) {
		scada := dialPipe(t, b).resume()
		scada.request(subscribePacket(1, "event"))
		scada.closeAndWait()
		gateway.publishEvents(1, 100)
		synctest.Wait()

		scada = dialPipe(t, b)
		testkit.Must(t, scada.SetDeadline(time.Now().Add(time.Hour)))
		login := connectPacket("scada", "", "")
		login.CleanSession, login.Keepalive = false, 10
		scada.connect(login)
		socketBuffer := make(chan packets.ControlPacket, 200)
		defer close(socketBuffer)
		go func() {
			for p := range socketBuffer {
				_ = p.Write(scada.Conn)
			}
		}()
		socketBuffer <- subscribePacket(1, "event") // most clients subscribe at each connection
		for seq := 1; seq <= 100; seq++ {
			time.Sleep(time.Second)
			scada.expectEvents(seq, seq)
			socketBuffer <- &packets.PubackPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Puback}, MessageID: uint16(seq + 1)}
		}
		if answer, err := packets.ReadPacket(scada); err != nil || answer.Details().MessageID != 1 {
			t.Fatalf("the subscription got %v, %v", answer, err)
		}
		gateway.publishEvents(101, 101)
		scada.expectEvents(101, 101)
		scada.closeAndWait()
		dialPipe(t, b).resume().expectEvents(101, 101) // all others were acknowledged
	})
}

func TestAWillWithAWildcardIsNotPublished(t *testing.T) {
	runOnFakeClock(t, func(t *testing.T, b *Broker, gateway client) {
		b.config.MaxClients = 2
		scada := dialPipe(t, b).resume()
		scada.request(subscribePacket(1, "#"))
		for _, topic := range []string{"site/#", "site/+/status"} {
			c, withWill := dialPipe(t, b), connectPacket("sensor", "", "")
			withWill.WillFlag, withWill.WillTopic, withWill.WillMessage = true, topic, []byte("offline")
			if code := c.connect(withWill); code != packets.Accepted {
				t.Fatalf("refused with code %d", code)
			}
			c.closeAndWait()
		}
		gateway.publishEvents(1, 1)
		scada.expectEvents(1, 1)
	})
}
