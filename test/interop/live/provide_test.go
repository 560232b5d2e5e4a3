package live

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/multiformats/go-multiaddr"

	"libp2p-cup/interop/cup"
	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/space"
)

func TestGoProvidesAndWithdraws(t *testing.T) {
	key, client := t.Name(), clientOf(t, 0)
	address := members[0].Addrs[0]
	offer := cup.Offer{Value: []byte("first"), Addresses: []multiaddr.Multiaddr{address}, TTL: long}
	must(t, client.Provide(t.Context(), space.TextKey(key), offer))
	expect(t, values{client.ID(): "first"}.areIn(client.lookup(key)), "Go misses its own entry")

	var watches []func() []provider
	for m := range members {
		shown := member(m).lookup(t, key)
		expect(t, values{client.ID(): "first"}.areShown(shown), "member %d shows %v", m, shown)
		expect(t, slices.Equal(shown[0].Addresses, []string{address.String() + "/p2p/" + client.ID().String()}),
			"the addresses are %v", shown[0].Addresses)
		expect(t, (long-time.Until(time.UnixMilli(shown[0].Expires))).Abs() < time.Minute, "it expires at %d", shown[0].Expires)
		watches = append(watches, member(m).watch(t, key))
	}
	awaitEverywhere := func(want values) {
		client.awaitCached(key, want)
		for _, latest := range watches {
			awaitShown(t, latest, want)
		}
	}

	client.provide(key, "second", long)
	awaitEverywhere(values{client.ID(): "second"})
	must(t, client.Withdraw(t.Context(), space.TextKey(key)))
	awaitEverywhere(values{})
}

func TestGoRefreshes(t *testing.T) {
	t.Parallel()
	const reader member = 5
	key, client := t.Name(), clientOf(t, 2)
	client.lookup(key)
	client.provide(key, "same", 8*time.Second)
	want := values{client.ID(): "same"}
	first := awaitShown(t, reader.watch(t, key), want)[0]

	var later []provider
	until(t, "the first entry has expired", func() bool {
		expired := time.Now().UnixMilli() > first.Expires
		later = reader.lookup(t, key)
		expect(t, want.areShown(later), "the entry was lost: %v", later)
		return expired
	})
	expect(t, later[0].Expires > first.Expires+1000, "the entry's life did not grow")
	expect(t, len(client.updates(key, refreshed)) > 0, "the member did not take the new record for a refresh")
	expect(t, len(client.updates(key, deleted)) == 0, "the entry lapsed")
}

func TestAbsentAndEmptyValuesDiffer(t *testing.T) {
	client := clientOf(t, 1)
	for name, value := range map[string][]byte{"absent": nil, "empty": {}} {
		key := t.Name() + name
		must(t, client.Provide(t.Context(), space.TextKey(key), cup.Offer{Value: value, TTL: long}))
		shown, entries := member(2).lookup(t, key), client.lookup(key)
		expect(t, len(shown) == 1 && (shown[0].Value == nil) == (value == nil), "%s: TypeScript shows %v", name, shown)
		expect(t, len(entries) == 1 && (entries[0].Value == nil) == (value == nil), "%s: Go has %v", name, entries)
	}
}

func TestHighestSequenceNumberWins(t *testing.T) {
	const ahead = 1<<52 - 100
	key, client := t.Name(), clientOf(t, 3)
	numbered := func(value string, sequence uint64) *pb.Entry {
		return client.sign(key, value, func(r *pb.Record) { r.Sequence = sequence })
	}
	held := numbered("earlier run", ahead)
	for range 2 {
		expect(t, client.publish(held).SupersededBy == 0, "an entry was superseded by itself")
	}
	for _, sequence := range []uint64{ahead - 1, ahead} {
		ack := client.publish(numbered("loser", sequence))
		expect(t, ack.SupersededBy == ahead, "the Ack for %d is %v", sequence, ack)
	}
	latest := member(4).watch(t, key)
	awaitShown(t, latest, values{client.ID(): "earlier run"})

	client.provide(key, "caught up", long)
	awaitShown(t, latest, values{client.ID(): "caught up"})
}

func TestValueOverTheLimitIsRefused(t *testing.T) {
	key, client := t.Name(), clientOf(t, 4)
	_, err := client.Publish(t.Context(), client.sign(key, strings.Repeat("x", 4097), nil))
	expectFault(t, err, pb.Fault_FAULT_LIMIT)
	expect(t, len(member(5).lookup(t, key)) == 0, "the entry is shown")
}
