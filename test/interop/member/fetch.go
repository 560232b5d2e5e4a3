package member

import (
	"maps"
	"time"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/space"
)

const maxCursors = 128

// fetch is a fetch of ours (8.6). It is under way until it is complete or has a time of failure.
type fetch struct {
	complete bool
	failed   time.Time
}

// cursor has the records that a link has yet to fetch, as they were at its first Fetch [8.6b].
type cursor struct {
	rest []*stored
	made time.Time
}

func (m *Member) fetch(source *link, zone space.Zone) *fetch {
	f := &fetch{}
	m.fetchPage(f, source, zone, 0)
	return f
}

func (m *Member) fetchPage(f *fetch, source *link, zone space.Zone, cursor uint32) {
	id := m.open(source, pageTimeout, request{
		acked: func(*pb.Ack) { f.failed = m.now() },
		paged: func(page *pb.Handover) {
			m.mergeCopies(page.Entries, zone) // [8.6e]
			if f.complete = page.Cursor == 0; f.complete {
				m.reconcile()
			} else {
				m.fetchPage(f, source, zone, page.Cursor)
			}
		},
	})
	message := &pb.Fetch{Id: id, Zone: string(zone), Cursor: cursor}
	m.send(source, Query, &pb.QueryMessage{Body: &pb.QueryMessage_Fetch{Fetch: message}})
}

// receiveFetch answers with one page [8.6a].
func (m *Member) receiveFetch(from *link, request *pb.Fetch) {
	maps.DeleteFunc(from.cursors, func(_ uint32, c *cursor) bool { return m.since(c.made) > pageTimeout })
	c := from.cursors[request.Cursor]
	delete(from.cursors, request.Cursor)
	switch {
	case from.state.Client:
		m.acker(from, request.Id)(&pb.Ack{Fault: invalid, Detail: "a client may not fetch"}) // [8.6d]
		return
	case request.Cursor == 0 && len(from.cursors) < maxCursors:
		c = &cursor{rest: m.directory.within([]space.Zone{space.Zone(request.Zone)})}
	case c == nil:
		m.acker(from, request.Id)(&pb.Ack{Fault: unavailable, Detail: "there is no such cursor"}) // [8.6c]
		return
	}
	handover := &pb.Handover{Id: request.Id}
	if handover.Entries, c.rest = m.pageOfRecords(c.rest); len(c.rest) > 0 {
		from.lastID++
		handover.Cursor, c.made, from.cursors[from.lastID] = from.lastID, m.now(), c
	}
	m.send(from, Update, &pb.UpdateMessage{Body: &pb.UpdateMessage_Handover{Handover: handover}})
}
