package vectors

import (
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"libp2p-cup/interop/member"
	"libp2p-cup/interop/space"
)

type membership struct {
	Gaps []struct {
		Dimensions            space.Space
		Zones, Accepted, Gaps []space.Zone
	}
	Takeovers []takeover
	Overlaps  []struct {
		Name       string
		Dimensions space.Space
		Rivals     [2]actor
		Thirds     []actor
	}
}

type takeover struct {
	Name       string
	Dimensions space.Space
	Peer       peer.ID
	Zones      []space.Zone
	Lost       actor
	Links      []actor
	Claims     []struct {
		Zone                 space.Zone
		EarliestMs, LatestMs int64
	}
	Sources []string
}

func loadMembership(t *testing.T) (file membership) {
	load(t, "membership.json", &file)
	return file
}

func TestGaps(t *testing.T) {
	for _, v := range loadMembership(t).Gaps {
		equalLists(t, "the gaps", v.Dimensions.Gaps(v.Zones, v.Accepted), v.Gaps)
	}
}

func TestTakeovers(t *testing.T) {
	for _, v := range loadMembership(t).Takeovers {
		t.Run(v.Name, v.run)
	}
}

func (v takeover) run(t *testing.T) {
	s := newStage(v.Dimensions, actor{Peer: v.Peer, Zones: v.Zones}, slices.Concat([]actor{v.Lost}, v.Links)...)
	var lost, claimed, want []space.Zone
	for _, holding := range v.Lost.Holdings {
		lost = append(lost, holding.Zone)
	}
	claimedAt := map[space.Zone]time.Duration{}
	for s.kill(v.Lost.Peer); s.elapsed < 45*time.Second; s.tick() {
		for _, zone := range space.Subtract(space.Intersect(s.Zones(), lost), claimed) {
			claimed, claimedAt[zone] = append(claimed, zone), s.elapsed
		}
	}
	for _, claim := range v.Claims {
		want = append(want, claim.Zone)
		if at := claimedAt[claim.Zone].Milliseconds(); at < claim.EarliestMs || at > claim.LatestMs {
			t.Errorf("%q was claimed after %d ms, and not after %d to %d", claim.Zone, at, claim.EarliestMs, claim.LatestMs)
		}
		equalLists(t, "the sources", s.fetched[claim.Zone], v.Sources)
	}
	equalLists(t, "the claims", space.Normalise(claimed), space.Normalise(want))
}

func TestOverlaps(t *testing.T) {
	for _, v := range loadMembership(t).Overlaps {
		t.Run(v.Name, func(t *testing.T) {
			for i, self := range v.Rivals {
				rival := v.Rivals[1-i]
				// The member sees the rival as it was, or after that has applied the rule.
				for _, rival.Zones = range [][]space.Zone{rival.Zones, rival.Keeps} {
					s := newStage(v.Dimensions, self, slices.Concat(v.Thirds, []actor{rival})...)
					for s.elapsed < time.Second-member.TickInterval {
						s.tick()
					}
					equalLists(t, "what is held in the first second", s.Zones(), self.Zones)
					for s.elapsed < 2*time.Second {
						s.tick()
					}
					equalLists(t, "what is kept", s.Zones(), self.Keeps)
				}
			}
		})
	}
}
