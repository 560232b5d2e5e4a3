package vectors

import (
	"log/slog"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"libp2p-cup/interop/member"
	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/space"
)

// actor is a peer of a membership vector.
type actor struct {
	Peer     peer.ID
	Zones    []space.Zone
	Holdings []struct {
		Zone  space.Zone
		Heirs []peer.ID
	}
	Contacts []actor
	Keeps    []space.Zone
}

func (a actor) state(in space.Space) *pb.State {
	state := &pb.State{Network: "cup", Dimensions: uint32(in), Detailed: true, Need: pb.Need_NEED_CONTACTS}
	for _, zone := range a.Zones {
		state.Holdings = append(state.Holdings, &pb.Holding{Zone: string(zone)})
	}
	for _, held := range a.Holdings {
		holding := &pb.Holding{Zone: string(held.Zone)}
		for _, heir := range held.Heirs {
			holding.Heirs = append(holding.Heirs, []byte(heir))
		}
		state.Holdings = append(state.Holdings, holding)
	}
	for _, c := range a.Contacts {
		contact := &pb.Contact{Peer: []byte(c.Peer)}
		for _, zone := range c.Zones {
			contact.Zones = append(contact.Zones, string(zone))
		}
		state.Contacts = append(state.Contacts, contact)
	}
	return state
}

// stage runs the Go member in virtual time, among peers that behave as the README of the vectors says: a link answers
// at once, any other peer fails at once, and no Find names an owner.
type stage struct {
	*member.Member
	elapsed time.Duration
	// links has each link's /cup/can and /cup/update stream to the member.
	links   map[peer.ID][2]*pipe
	due     []func()
	fetched map[space.Zone][]string
}

// pipe is a stream between the member and a peer of the stage.
type pipe struct {
	stage *stage
	peer  peer.ID
}

func newStage(in space.Space, self actor, links ...actor) *stage {
	s := &stage{links: map[peer.ID][2]*pipe{}, fetched: map[space.Zone][]string{}}
	start := time.Now()
	s.Member = member.New(member.Config{
		Self:    member.Contact{ID: self.Peer},
		Network: "cup",
		Space:   in,
		Zones:   self.Zones,
		Open:    func(to member.Contact, _ member.Protocol) member.Stream { return &pipe{s, to.ID} },
		Now:     func() time.Time { return start.Add(s.elapsed) },
		Log:     slog.New(slog.DiscardHandler),
	})
	for _, link := range links {
		can, updates := &pipe{s, link.Peer}, &pipe{s, link.Peer}
		s.links[link.Peer] = [2]*pipe{can, updates}
		s.Accept(link.Peer, member.Can, can)
		s.Receive(can, &pb.CanMessage{Body: &pb.CanMessage_State{State: link.state(in)}})
		s.Accept(link.Peer, member.Update, updates)
	}
	s.deliver()
	return s
}

func (s *stage) deliver() {
	for len(s.due) > 0 {
		next := s.due[0]
		s.due = s.due[1:]
		next()
	}
}

func (s *stage) kill(id peer.ID) {
	can := s.links[id][0]
	delete(s.links, id)
	s.Ended(can)
	s.deliver()
}

func (s *stage) tick() {
	s.elapsed += member.TickInterval
	s.Tick()
	s.deliver()
}

func (*pipe) Reset() {}

func (p *pipe) Send(message proto.Message) {
	p.stage.due = append(p.stage.due, func() { p.answer(message) })
}

func (p *pipe) answer(message proto.Message) {
	s := p.stage
	back, linked := s.links[p.peer]
	if !linked {
		s.Ended(p)
		return
	}
	switch message := message.(type) {
	case *pb.CanMessage:
		if find := message.GetFind(); find != nil {
			s.Receive(back[0], &pb.CanMessage{Body: &pb.CanMessage_Found{Found: &pb.Found{Id: find.Id, Hops: 1}}})
		} else if message.GetPing() != nil {
			s.Receive(back[0], &pb.CanMessage{Body: &pb.CanMessage_Pong{Pong: &pb.Pong{}}})
		}
	case *pb.QueryMessage:
		if fetch := message.GetFetch(); fetch != nil {
			zone := space.Zone(fetch.Zone)
			s.fetched[zone] = append(s.fetched[zone], p.peer.String())
			slices.Sort(s.fetched[zone])
			s.Receive(back[1], &pb.UpdateMessage{Body: &pb.UpdateMessage_Handover{Handover: &pb.Handover{Id: fetch.Id}}})
		}
	}
}
