package member

import (
	"maps"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/record"
	"libp2p-cup/interop/space"
)

const (
	rememberPastEnd = 300 * time.Second
	maxRemember     = 86_700 * time.Second
	forgetInterval  = time.Second

	maxFresh          = 1000
	maxRecords        = 4000
	maxDirectoryBytes = 256 << 20
	pageBytes         = 64 << 10
)

// directory has all the records that we remember: as the authority, as an heir, or as strays [8.5i].
type directory struct {
	space   space.Space
	shelves map[string]*shelf
	bytes   int
	swept   time.Time
}

// shelf has one key's records.
type shelf struct {
	point   space.Zone
	records map[peer.ID]*stored
}

type stored struct {
	*record.Entry
	until time.Time
}

// wire gives the entry as it is sent to another directory (5.3).
func (s *stored) wire(now time.Time) *pb.Entry {
	entry := s.Wire(now)
	entry.RememberMs = uint32(max(s.until.Sub(now).Milliseconds(), 0))
	return entry
}

// merge stores an entry if it is news [5.5a] [5.5b], and gives the record that is then held, or nil if there is no room.
// copied says that it comes from another directory.
func (d *directory) merge(entry *record.Entry, copied bool, now time.Time) (held *stored, news bool) {
	s := d.shelves[string(entry.Key)]
	if s == nil {
		s = &shelf{d.space.Point(entry.Key), map[peer.ID]*stored{}}
	}
	old := s.records[entry.Provider]
	if old != nil && old.Sequence >= entry.Sequence {
		return old, false
	}
	growth := entry.Size()
	if old != nil {
		growth -= old.Size()
	}
	listed := entry.Fresh(now) && (old == nil || !old.Fresh(now))
	if old == nil && len(s.records) >= maxRecords || d.bytes+growth > maxDirectoryBytes ||
		listed && len(s.records) >= maxFresh && len(d.fresh(entry.Key, now)) >= maxFresh {
		return nil, false
	}
	// [7.2d]
	remember := min(time.Duration(entry.Signed.RememberMs)*time.Millisecond, maxRemember)
	if entry.Fresh(now) || !copied {
		remember = max(remember, entry.Expires.Sub(now)+rememberPastEnd)
	}
	if old != nil {
		remember = max(remember, old.until.Sub(now))
	}
	held = &stored{entry, now.Add(remember)}
	s.records[entry.Provider], d.shelves[string(entry.Key)], d.bytes = held, s, d.bytes+growth
	return held, true
}

func (d *directory) fresh(key []byte, now time.Time) (entries []*record.Entry) {
	if s := d.shelves[string(key)]; s != nil {
		for _, held := range s.records {
			if held.Fresh(now) {
				entries = append(entries, held.Entry)
			}
		}
	}
	return entries
}

func (d *directory) within(zones []space.Zone) (records []*stored) {
	for _, s := range d.shelves {
		if s.point.In(zones) {
			for _, held := range s.records {
				records = append(records, held)
			}
		}
	}
	return records
}

// forget drops the records whose time is over.
func (d *directory) forget(now time.Time) {
	if now.Sub(d.swept) < forgetInterval {
		return
	}
	d.swept = now
	maps.DeleteFunc(d.shelves, func(_ string, s *shelf) bool {
		for provider, held := range s.records {
			if now.After(held.until) {
				d.bytes -= held.Size()
				delete(s.records, provider)
			}
		}
		return len(s.records) == 0
	})
}

// page cuts off the first entries of a list, as many as go in one message.
func page[T interface{ Size() int }](all []T, wire func(T) *pb.Entry) (first []*pb.Entry, rest []T) {
	for size := 0; len(all) > 0 && size < pageBytes && len(first) < maxFresh; all = all[1:] {
		first, size = append(first, wire(all[0])), size+all[0].Size()
	}
	return first, all
}

func (m *Member) pageOfRecords(all []*stored) (first []*pb.Entry, rest []*stored) {
	return page(all, func(s *stored) *pb.Entry { return s.wire(m.now()) })
}
