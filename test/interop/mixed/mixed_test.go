// Package mixed tests an overlay whose members are half Go and half TypeScript.
package mixed

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"libp2p-cup/interop/space"
)

const (
	membersOfAKind = 4
	leastRounds    = 3
	mostRounds     = 12
)

// The ways in which a zone passes between members.
const (
	granted   = "granted a zone to a joining"
	inherited = "inherited a zone from a leaving"
	tookOver  = "took a zone over from a killed"
)

// passage says that a member of one kind did something with a member of the other.
type passage struct {
	subject kind
	verb    string
}

// trial puts an overlay through changes under load, and counts the zones that pass between the kinds.
type trial struct {
	*overlay
	load     *load
	passages map[passage]int
}

func TestMixedOverlay(t *testing.T) {
	t.Parallel()
	o := foundOverlay(t)
	for range membersOfAKind - 1 {
		o.join(goKind)
		o.join(tsKind)
	}
	o.join(goKind)
	o.settle()
	r := &trial{o, startLoad(o), map[passage]int{}}
	r.load.await(40)

	// Who grants to a joiner is up to the members, so the rounds go on until all has been seen.
	for round := 0; round < leastRounds || round < mostRounds && len(r.missing()) > 0; round++ {
		for _, k := range kinds {
			r.leave(r.pick(k))
			r.join(k)
			r.kill(r.pick(k))
			r.join(k)
		}
		r.killBoth()
		r.join(goKind)
		r.join(tsKind)
	}
	r.load.stop()
	r.load.audit([]space.Zone{""})

	for _, p := range r.missing() {
		t.Errorf("no %s member %s %s member", p.subject, p.verb, p.subject.other())
	}
	t.Logf("%d provides, %d withdrawals and %d lookups of %d keys; between the kinds: %v",
		r.load.provides.Load(), r.load.withdrawals.Load(), r.load.lookups.Load(), len(r.load.keys()), r.passages)
}

func (r *trial) missing() (missing []passage) {
	for _, k := range kinds {
		for _, verb := range []string{granted, inherited, tookOver} {
			if p := (passage{k, verb}); r.passages[p] == 0 {
				missing = append(missing, p)
			}
		}
	}
	return missing
}

// pick prefers a member whose first heir is of the other kind.
func (r *trial) pick(k kind) *member {
	members := r.of(k)
	for _, m := range members {
		for _, holding := range m.observer.Home().Holdings {
			if len(holding.Heirs) > 0 && slices.Contains(r.of(k.other()), r.find(holding.Heirs[0])) {
				return m
			}
		}
	}
	return members[0]
}

// change makes a change that moves the zones which it gives, and then checks their entries.
func (r *trial) change(what string, change func() []space.Zone) {
	began := time.Now()
	zones := change()
	r.settle()
	r.t.Logf("%s: %s, with %q; settled in %v", began.Format(time.StampMilli), what, zones, time.Since(began).Round(time.Millisecond))
	r.load.audit(zones)
	r.load.await(8)
}

func (r *trial) join(k kind) {
	var joiner *member
	r.change(fmt.Sprintf("a %s member joins", k), func() []space.Zone {
		joiner = r.overlay.join(k)
		return joiner.zones()
	})
	for _, giver := range r.of(k.other()) {
		// The joiner's first zone is the one that its Join brought.
		first, _, _ := strings.Cut(joiner.logged(), "msg=serving")
		if mentions(first, "took", giver) || mentions(giver.logged(), "granted", joiner) {
			r.passages[passage{giver.kind, granted}]++
		}
	}
}

func (r *trial) leave(leaver *member) {
	before := map[*member]int{leaver: len(leaver.logged())}
	for _, m := range r.members {
		before[m] = len(m.logged())
	}
	r.change(fmt.Sprintf("%v leaves", leaver), func() []space.Zone {
		zones := leaver.zones()
		r.overlay.leave(leaver)
		return zones
	})
	for _, heir := range r.of(leaver.kind.other()) {
		if mentions(heir.logged()[before[heir]:], "took", leaver) || mentions(leaver.logged()[before[leaver]:], "granted", heir) {
			r.passages[passage{heir.kind, inherited}]++
		}
	}
}

func (r *trial) kill(victim *member) {
	before := r.takeoversByTypeScript()
	r.change(fmt.Sprintf("%v is killed", victim), func() []space.Zone {
		zones := victim.zones()
		r.overlay.kill(victim)
		return zones
	})
	if victim.kind == goKind && r.takeoversByTypeScript() > before || victim.kind == tsKind &&
		slices.ContainsFunc(r.of(goKind), func(m *member) bool { return mentions(m.logged(), `"took over"`, victim) }) {
		r.passages[passage{victim.kind.other(), tookOver}]++
	}
}

// killBoth kills a member of each kind at once, which leaves one of each entry's three holders at the least.
func (r *trial) killBoth() {
	a, b := r.of(goKind)[0], r.of(tsKind)[0]
	r.change(fmt.Sprintf("%v and %v are killed", a, b), func() []space.Zone {
		zones := space.Union(a.zones(), b.zones())
		r.overlay.kill(b)
		r.overlay.kill(a)
		return zones
	})
}

func (r *trial) takeoversByTypeScript() (sum int) {
	for _, m := range r.of(tsKind) {
		var count int
		must(r.t, r.script.call(request{Call: "takeovers", Peer: m.info.ID.String()}, &count))
		sum += count
	}
	return sum
}

// mentions reports whether a Go member's log has an event in which a zone passed to or from a member.
func mentions(log, event string, m *member) bool {
	return regexp.MustCompile(`msg=` + event + ` zone=\S+ (to|from)=` + m.info.ID.String()).MatchString(log)
}
