package live

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"libp2p-cup/interop/cup"
	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/space"
	"libp2p-cup/interop/wire"
)

func zonesOf(state *pb.State) (zones []space.Zone) {
	for _, holding := range state.Holdings {
		zones = append(zones, space.Zone(holding.Zone))
	}
	return zones
}

func clientOfEach(t *testing.T) (clients []*goPeer) {
	for home := range members {
		clients = append(clients, clientOf(t, member(home)))
	}
	return clients
}

func TestGreetingGivesStatesThatTileTheSpace(t *testing.T) {
	clients := clientOfEach(t)
	var all []space.Zone
	for i, client := range clients {
		state := client.Home()
		expect(t, len(client.Network().ListenAddresses()) == 0, "the Go host listens")
		expect(t, state.Detailed, "member %d sent a brief State", i)
		expect(t, slices.ContainsFunc(state.Addresses, func(address []byte) bool {
			return slices.Equal(address, members[i].Addrs[0].Bytes())
		}), "member %d does not give the address that it listens on", i)
		zones := zonesOf(state)
		expect(t, slices.Equal(space.Subtract(zones, all), zones), "the zones %q overlap %q", zones, all)
		all = append(all, zones...)
	}
	expect(t, slices.Equal(space.Normalise(all), []space.Zone{""}), "the zones %q leave a hole", all)

	until(t, "each member vouches for all whose zones touch its own", func() bool {
		for i, a := range clients {
			for j, b := range clients {
				vouches := slices.ContainsFunc(a.Home().Contacts, func(contact *pb.Contact) bool {
					return peer.ID(contact.Peer) == members[j].ID && len(contact.Zones) > 0
				})
				if i != j && plane.Touch(zonesOf(a.Home())[0], zonesOf(b.Home())[0]) && !vouches {
					return false
				}
			}
		}
		return true
	})
}

func TestBothSidesAgreeOnAKeysAuthority(t *testing.T) {
	for i, client := range clientOfEach(t) {
		for n := range 16 {
			key := fmt.Sprint(t.Name(), n)
			client.lookup(key)
			owns := slices.ContainsFunc(zonesOf(client.Home()), plane.Point(space.TextKey(key)).Within)
			distance := client.updates(key, firstTime)[0].Distance
			expect(t, owns == (distance == 0), "member %d answers %q at distance %d; Go says it owns it: %v", i, key, distance, owns)
		}
	}
}

func TestAnotherOverlayIsDeclined(t *testing.T) {
	for _, config := range []cup.Config{{Network: "other"}, {Dimensions: 3}} {
		_, err := cup.Dial(t.Context(), newPeer(t, crypto.Ed25519).tap, members[0], config)
		declined, ok := errors.AsType[*cup.Declined](err)
		expect(t, ok && declined.Reason == pb.DeclineReason_DECLINE_REASON_MISMATCH, "%+v: got %v", config, err)
	}
}

func TestMemberAnswersPings(t *testing.T) {
	t.Parallel()
	client := newPeer(t, crypto.Ed25519).dial(0, cup.Config{PingAfter: 100 * time.Millisecond})
	until(t, "three Pongs have come", func() bool { return len(seen(client.tap, (*pb.CanMessage).GetPong)) >= 3 })
	must(t, client.Err())
}

// Neither client pings, and one never hears the member's Pings. So Pongs alone make the difference.
func TestPongsKeepTheLink(t *testing.T) {
	t.Parallel()
	const home member = 1
	key, quiet := t.Name(), cup.Config{PingAfter: time.Hour}
	answering := newPeer(t, crypto.Ed25519).dial(home, quiet)
	deaf := newPeer(t, crypto.Ed25519).dial(home, quiet)
	deaf.tamper(func(message proto.Message) {
		if message, ok := message.(*pb.CanMessage); ok && message.GetPing() != nil {
			message.Reset()
		}
	})
	answering.lookup(key)
	deaf.lookup(key)

	until(t, "the member gives up the deaf client", func() bool { return deaf.Err() != nil })
	until(t, "it clears that client's bit", func() bool { return !home.supplies(t, key, deaf.ID()) })
	until(t, "the other has had three Pings", func() bool { return len(seen(answering.tap, (*pb.CanMessage).GetPing)) >= 3 })
	must(t, answering.Err())
	expect(t, home.supplies(t, key, answering.ID()), "the member forgot a client that answers")
}

func TestSupplyReturnsAfterAStreamEnds(t *testing.T) {
	const home, source member = 2, 3
	key, client := t.Name(), clientOf(t, home)
	client.lookup(key)
	ends := []func() error{
		func() error { _, queries := client.streams(wire.QueryProtocol); return queries.Reset() },
		func() error { _, queries := client.streams(wire.QueryProtocol); return queries.CloseWrite() },
		func() error { updates, _ := client.streams(wire.UpdateProtocol); return updates.Reset() },
	}
	for i, end := range ends {
		answers := len(client.updates(key, firstTime))
		must(t, end())
		until(t, "the key is answered anew", func() bool { return len(client.updates(key, firstTime)) > answers })
		source.provide(t, key, fmt.Sprint(i), long)
		client.awaitCached(key, values{source.id(): fmt.Sprint(i)})
		expect(t, home.supplies(t, key, client.ID()), "the bit is not set again")
	}
	must(t, client.Err())
}

func TestEntryOutlivesItsLinkAndInterestDoesNot(t *testing.T) {
	const first, second, watcher member = 3, 4, 5
	key, client := t.Name(), clientOf(t, first)
	client.provide(key, "here", long)
	client.lookup(key)
	client.Client.Close()
	until(t, "the bit is cleared", func() bool { return !first.supplies(t, key, client.ID()) })
	latest := watcher.watch(t, key)
	awaitShown(t, latest, values{client.ID(): "here"})

	client.dial(second, cup.Config{})
	must(t, client.Withdraw(t.Context(), space.TextKey(key)))
	awaitShown(t, latest, values{})
}
