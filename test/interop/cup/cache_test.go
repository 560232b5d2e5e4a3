package cup

import (
	"fmt"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/record"
)

// These are the rules of 6.4 that only a reordered or lost update brings into play, which a live network rarely does.
func TestCache(t *testing.T) {
	now := time.Now()
	entry := func(provider peer.ID, sequence uint64, life time.Duration) *record.Entry {
		return &record.Entry{
			Record:   &pb.Record{Sequence: sequence, TtlMs: milliseconds(life)},
			Provider: provider,
			Expires:  now.Add(life),
		}
	}
	push := func(c *cache, entries ...*record.Entry) { c.apply(&pb.Update{}, entries, now) }
	lapse := func(c *cache, sequence uint64) {
		c.apply(&pb.Update{Lapses: []*pb.Lapse{{Provider: []byte("a"), Sequence: sequence}}}, nil, now)
	}
	// Each case starts with number 5 from the provider "a", and is read ten seconds later.
	for _, v := range []struct {
		name, want string
		act        func(*cache)
	}{
		{"an older entry changes nothing", "[5] true", func(c *cache) { push(c, entry("a", 4, time.Hour)) }},
		{"an older withdrawal changes nothing", "[5] true", func(c *cache) { push(c, entry("a", 4, 0)) }},
		{"an older lapse changes nothing", "[5] true", func(c *cache) { lapse(c, 4) }},
		{"a withdrawal is remembered", "[] true", func(c *cache) { push(c, entry("a", 6, 0), entry("a", 5, time.Hour)) }},
		{"a lapse is not", "[5] true", func(c *cache) { lapse(c, 5); push(c, entry("a", 5, time.Hour)) }},
		{"an expiry puts the cache behind", "[5] false", func(c *cache) { push(c, entry("b", 1, time.Second)) }},
		{"unless the supply is partial", "[5] true", func(c *cache) {
			c.apply(&pb.Update{Partial: true}, []*record.Entry{entry("b", 1, time.Second)}, now)
		}},
		{"an answer does not undo a newer entry", "[5] true", func(c *cache) {
			c.replace(&pb.Update{}, []*record.Entry{entry("a", 4, time.Hour)}, now)
		}},
		{"an empty answer lasts as long as it says", "[] false", func(c *cache) {
			c.replace(&pb.Update{EmptyMs: 5000}, nil, now)
		}},
	} {
		t.Run(v.name, func(t *testing.T) {
			var c cache
			c.replace(&pb.Update{}, []*record.Entry{entry("a", 5, time.Minute)}, now)
			v.act(&c)
			fresh, current := c.read(now.Add(10 * time.Second))
			var sequences []uint64
			for _, entry := range fresh {
				sequences = append(sequences, entry.Sequence)
			}
			if got := fmt.Sprint(sequences, current); got != v.want {
				t.Errorf("got %s, want %s", got, v.want)
			}
		})
	}
}
