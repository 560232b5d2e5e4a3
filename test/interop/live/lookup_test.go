package live

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"libp2p-cup/interop/cup"
	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/record"
	"libp2p-cup/interop/space"
	"libp2p-cup/interop/wire"
)

func expectFault(t *testing.T, err error, want pb.Fault) {
	t.Helper()
	fault, ok := errors.AsType[*wire.Fault](err)
	expect(t, ok && fault.Code == want, "got %v, want %v", err, want)
}

func TestGoLooksUpThroughEveryMember(t *testing.T) {
	const source member = 0
	// Each side has the text in another Unicode form.
	source.provide(t, "cafe\u0301 "+t.Name(), "open", long)
	key := "caf\u00e9 " + t.Name()
	for home, client := range clientOfEach(t) {
		entries := client.lookup(key)
		expect(t, values{source.id(): "open"}.areIn(entries), "member %d gave %v", home, entries)
		expect(t, slices.ContainsFunc(entries[0].Multiaddrs(), members[source].Addrs[0].Equal), "the address is missing")
		expect(t, (long-time.Until(entries[0].Expires)).Abs() < time.Minute, "it expires at %v", entries[0].Expires)
		expect(t, member(home).supplies(t, key, client.ID()), "member %d did not set the bit", home)
	}
}

func TestGoReceivesAppendsAndDeletes(t *testing.T) {
	const home, one, other member = 0, 1, 2
	key, client := t.Name(), clientOf(t, home)
	expect(t, len(client.lookup(key)) == 0, "a new key has providers")
	expect(t, home.supplies(t, key, client.ID()), "an empty answer did not set the bit")

	one.provide(t, key, "a", long)
	client.awaitCached(key, values{one.id(): "a"})
	other.provide(t, key, "b", long)
	client.awaitCached(key, values{one.id(): "a", other.id(): "b"})
	one.provide(t, key, "c", long)
	client.awaitCached(key, values{one.id(): "c", other.id(): "b"})
	expect(t, len(client.updates(key, appended)) == 3, "the appends are %v", client.updates(key, appended))

	one.withdraw(t, key)
	client.awaitCached(key, values{other.id(): "b"})
	deletes := client.updates(key, deleted)
	expect(t, len(deletes) == 1 && len(deletes[0].Entries) == 1, "the deletes are %v", deletes)
	withdrawal, err := record.Check(deletes[0].Entries[0], overlay, deletes[0], time.Now())
	must(t, err)
	expect(t, withdrawal.Withdrawal() && withdrawal.Provider == one.id(), "the delete carries %v", withdrawal)

	expect(t, values{other.id(): "b"}.areIn(client.lookup(key)), "the Go lookup differs from its cache")
	expect(t, values{other.id(): "b"}.areShown(home.lookup(t, key)), "the home's lookup differs")
	expect(t, len(client.updates(key, firstTime)) == 1, "the client had to ask again")
}

func TestGoReceivesRefreshes(t *testing.T) {
	t.Parallel()
	const home, source member = 3, 4
	key, client := t.Name(), clientOf(t, home)
	client.lookup(key)
	source.provide(t, key, "same", 8*time.Second)
	first := client.awaitCached(key, values{source.id(): "same"})[0]

	until(t, "the first entry has expired", func() bool { return !first.Fresh(time.Now()) })
	later := client.awaitCached(key, values{source.id(): "same"})[0]
	expect(t, later.Sequence > first.Sequence, "the number went from %d to %d", first.Sequence, later.Sequence)
	expect(t, len(client.updates(key, refreshed)) > 0, "no update was a refresh")
	expect(t, len(client.updates(key, firstTime)) == 1, "the client had to ask again")
	source.withdraw(t, key)
}

func TestBothSidesSeeALapse(t *testing.T) {
	t.Parallel()
	const watcher member = 2
	key, source, client := t.Name(), clientOf(t, 0), clientOf(t, 1)
	client.lookup(key)
	latest := watcher.watch(t, key)
	// The client is told of more life than the authority knows of, so that only the lapse can empty its cache.
	client.tamperWithEntries(func(entry *pb.Entry) { entry.RemainingMs = uint32(long.Milliseconds() / 2) })
	entry := source.sign(key, "brief", nil)
	entry.RemainingMs = 5000
	source.publish(entry)
	held := client.awaitCached(key, values{source.ID(): "brief"})[0]
	awaitShown(t, latest, values{source.ID(): "brief"})

	client.awaitCached(key, values{})
	awaitShown(t, latest, values{})
	deletes := client.updates(key, deleted)
	expect(t, len(deletes) == 1 && len(deletes[0].Entries) == 0 && len(deletes[0].Lapses) == 1, "the deletes are %v", deletes)
	lapse := deletes[0].Lapses[0]
	expect(t, peer.ID(lapse.Provider) == source.ID() && lapse.Sequence == held.Sequence, "the lapse is %v", lapse)
}

func TestGoClearsItsInterest(t *testing.T) {
	const home, source member = 4, 5
	key, leaver, stayer := t.Name(), clientOf(t, home), clientOf(t, home)
	leaver.lookup(key)
	stayer.lookup(key)
	expect(t, home.supplies(t, key, leaver.ID()), "the bit was never set")

	must(t, leaver.ClearInterest(space.TextKey(key)))
	until(t, "the bit is cleared", func() bool { return !home.supplies(t, key, leaver.ID()) })
	source.provide(t, key, "news", long)
	stayer.awaitCached(key, values{source.id(): "news"})
	leaver.drain()
	expect(t, len(leaver.updates(key, appended)) == 0, "the member pushed after the ClearBit")

	expect(t, values{source.id(): "news"}.areIn(leaver.lookup(key)), "a new lookup misses the news")
	expect(t, home.supplies(t, key, leaver.ID()), "a new lookup did not set the bit")
}

func TestReachZeroSetsNoBit(t *testing.T) {
	const source member = 5
	key := t.Name()
	source.provide(t, key, "once", long)
	for home := range members {
		client := newPeer(t, crypto.Ed25519).dial(member(home), cup.Config{AnswersOnly: true})
		expect(t, values{source.id(): "once"}.areIn(client.lookup(key)), "member %d misses the entry", home)
		expect(t, !client.updates(key, firstTime)[0].Supplied, "member %d says that it supplies", home)
		expect(t, !member(home).supplies(t, key, client.ID()), "member %d set the bit", home)
	}
}

func TestGoJoinsThePagesOfALongAnswer(t *testing.T) {
	key, value, want := t.Name(), strings.Repeat("x", 4096), values{}
	for i := range 24 {
		source := clientOf(t, member(i%len(members)))
		source.provide(key, value, long)
		want[source.ID()] = value
	}
	client := clientOf(t, 0)
	expect(t, want.areIn(client.lookup(key)), "Go misses providers")
	expect(t, client.updates(key, firstTime)[0].More, "the answer came in one page")
	expect(t, want.areShown(member(1).lookup(t, key)), "TypeScript misses providers")
}

func TestKeysOutOfRangeAreRefused(t *testing.T) {
	client := clientOf(t, 0)
	for _, length := range []int{0, 1025} {
		_, err := client.Lookup(t.Context(), make([]byte, length))
		expectFault(t, err, pb.Fault_FAULT_LIMIT)
	}
	_, err := client.Lookup(t.Context(), make([]byte, 1024))
	must(t, err)
}
