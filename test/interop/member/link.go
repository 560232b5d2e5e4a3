package member

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/space"
)

const (
	greetingTimeout = 4 * time.Second
	pingAfter       = 4 * time.Second
	pingInterval    = time.Second
	// maxPings unanswered make the failure timeout of 9 s.
	maxPings = 5
	maxLinks = 1024
	maxEarly = 256
)

// link is our side of a link, from the first stream of its greeting to its end (section 3).
type link struct {
	// Contact has the peer's accepted zones (8.1).
	Contact
	// name is the peer id as text, by which ids are compared (2.2).
	name    string
	in, out [3]Stream
	began   time.Time
	// greeted is set if we opened /cup/can before the peer had sent its State.
	greeted, declined, ended bool

	// state is nil until the peer has sent one, and early holds what has overtaken it [3.2f].
	state, sent *pb.State
	early       []func()
	claim       []space.Zone
	contacts    []Contact
	rivalSince  time.Time

	pingAt time.Time
	pings  int

	lastID   uint32
	requests map[uint32]*request
	cursors  map[uint32]*cursor
	pages    *pb.Update
	copy     wholeCopy
}

func (m *Member) addLink(c Contact) *link {
	l := &link{
		Contact:  Contact{ID: c.ID, Addresses: c.Addresses},
		name:     c.ID.String(),
		began:    m.now(),
		requests: map[uint32]*request{},
		cursors:  map[uint32]*cursor{},
	}
	m.links = append(slices.Clip(m.links), l)
	return l
}

func (m *Member) link(id peer.ID) *link {
	if i := slices.IndexFunc(m.links, func(l *link) bool { return l.ID == id }); i >= 0 {
		return m.links[i]
	}
	return nil
}

// linked gives the link with a peer that has sent its State, or nil [3.8b].
func (m *Member) linked(id peer.ID) *link {
	if l := m.link(id); l != nil && l.state != nil {
		return l
	}
	return nil
}

// send opens the stream when there is first something to send (3.1).
func (m *Member) send(l *link, protocol Protocol, message proto.Message) {
	if l.ended {
		return
	}
	if l.out[protocol] == nil {
		to := Contact{ID: l.ID}
		if protocol == Can && l.greeted {
			to = l.Contact
		}
		l.out[protocol] = m.config.Open(to, protocol)
		m.streams[l.out[protocol]] = l
	}
	l.out[protocol].Send(message)
}

// Accept takes a stream that a peer has opened.
func (m *Member) Accept(from peer.ID, protocol Protocol, stream Stream) {
	if l := m.link(from); l != nil && l.in[protocol] != nil {
		m.endStream(l, l.in[protocol]) // [3.1d]
	}
	l := m.link(from)
	if l == nil && protocol == Can && len(m.links) < maxLinks {
		l = m.addLink(Contact{ID: from})
	}
	if l == nil || protocol != Can && l.sent == nil {
		stream.Reset() // [3.2e]
		return
	}
	l.in[protocol], m.streams[stream] = stream, l
}

// Receive takes a well-formed frame. One that is to be skipped (2.4) comes as an empty message.
func (m *Member) Receive(stream Stream, message proto.Message) {
	l := m.streams[stream]
	if l == nil || l.declined {
		return
	}
	if message, ok := message.(*pb.CanMessage); ok {
		m.receiveCan(l, message)
		return
	}
	if l.state == nil {
		if l.early = append(l.early, func() { m.Receive(stream, message) }); len(l.early) > maxEarly {
			m.endLink(l, false)
		}
		return
	}
	switch message := message.(type) {
	case *pb.QueryMessage:
		m.receiveRequest(l, message)
	case *pb.UpdateMessage:
		m.receiveReply(l, message)
	}
}

// Ended takes the end of a stream, which a malformed frame is too [2.3a].
func (m *Member) Ended(stream Stream) {
	if l := m.streams[stream]; l != nil { // [3.1e]
		m.endStream(l, stream)
		m.reconcile()
	}
}

func (m *Member) endStream(l *link, stream Stream) {
	switch stream {
	case l.in[Can], l.out[Can]:
		m.endLink(l, l.greeted && l.state == nil)
	case l.out[Update]:
		m.reset(&l.out[Update])
		fallthrough // [3.7c]
	case l.in[Query]:
		m.reset(&l.in[Query])
		m.forgetAsker(l) // [3.7a]
	case l.out[Query]:
		m.reset(&l.out[Query])
		m.failRequests(l) // [3.7b]
	case l.in[Update]:
		m.reset(&l.in[Update])
		l.pages = nil
	}
}

func (m *Member) reset(stream *Stream) {
	if *stream != nil {
		(*stream).Reset()
		delete(m.streams, *stream)
		*stream = nil
	}
}

// endLink resets all the link's streams [3.6a]. failed says whether the way it ended shows that the peer is gone.
func (m *Member) endLink(l *link, failed bool) {
	l.ended = true
	m.links = slices.DeleteFunc(slices.Clone(m.links), func(other *link) bool { return other == l })
	for protocol := range l.in {
		m.reset(&l.in[protocol])
		m.reset(&l.out[protocol])
	}
	if failed {
		m.greeting(l.ID).failed = m.now()
	}
	m.openVacancy(l)
	m.forgetAsker(l)
	m.failRequests(l)
}

func (m *Member) receiveCan(l *link, message *pb.CanMessage) {
	l.pingAt, l.pings = m.now().Add(pingAfter), 0
	switch message.Body.(type) {
	case *pb.CanMessage_State, *pb.CanMessage_Decline:
	case *pb.CanMessage_Ping, *pb.CanMessage_Pong, *pb.CanMessage_Find, *pb.CanMessage_Found, *pb.CanMessage_Join,
		*pb.CanMessage_Grant:
		if l.state == nil {
			m.Ended(l.in[Can]) // [3.2c]
			return
		}
	default:
		return // [2.4b]
	}
	switch body := message.Body.(type) {
	case *pb.CanMessage_Ping:
		m.send(l, Can, &pb.CanMessage{Body: &pb.CanMessage_Pong{Pong: &pb.Pong{}}}) // [3.5a]
		return
	case *pb.CanMessage_Pong:
		return
	case *pb.CanMessage_Find:
		m.receiveFind(l, body.Find)
		return
	case *pb.CanMessage_Found:
		m.receiveFound(l, body.Found)
	case *pb.CanMessage_State:
		m.receiveState(l, body.State)
	case *pb.CanMessage_Decline:
		m.receiveDecline(l, body.Decline)
	case *pb.CanMessage_Join:
		m.receiveJoin(l, space.Zone(body.Join.Zone))
	case *pb.CanMessage_Grant:
		m.receiveGrant(l, body.Grant)
	}
	m.reconcile()
	if early := l.early; l.state != nil {
		l.early = nil
		for _, receive := range early {
			receive()
		}
	}
}

func (m *Member) receiveDecline(l *link, decline *pb.Decline) {
	if decline.Reason != pb.DeclineReason_DECLINE_REASON_BUSY {
		m.config.Log.Warn("declined", "by", l.ID, "reason", decline.Reason)
		m.endLink(l, true) // [3.3c]
	} else if m.join.asked == l {
		m.restartJoin()
	}
}

func (m *Member) decline(l *link, reason pb.DeclineReason) {
	m.send(l, Can, &pb.CanMessage{Body: &pb.CanMessage_Decline{Decline: &pb.Decline{Reason: reason}}})
}

// keepAlive ends a greeting that has no answer (3.2), and a link that is silent although pinged [3.5b] [3.5c].
func (m *Member) keepAlive(l *link) {
	switch {
	case l.state == nil:
		if m.since(l.began) >= greetingTimeout {
			m.endLink(l, l.greeted)
		}
	case m.now().Before(l.pingAt):
	case l.pings == maxPings:
		m.endLink(l, true)
	default:
		l.pingAt, l.pings = m.now().Add(pingInterval), l.pings+1
		m.send(l, Can, &pb.CanMessage{Body: &pb.CanMessage_Ping{Ping: &pb.Ping{}}})
	}
}
