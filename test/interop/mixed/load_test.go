package mixed

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/host"

	"libp2p-cup/interop/cup"
	"libp2p-cup/interop/space"
)

const (
	// pushTime is how far a cache may be behind an acknowledgement. It allows for a busy machine.
	pushTime = 2 * time.Second
	pace     = 60 * time.Millisecond
	hotKeys  = 24
)

// user is a client of either kind.
type user interface {
	id() string
	// write provides the key or, without a value, withdraws it.
	write(ctx context.Context, key, value string) error
	lookup(ctx context.Context, key string) (answer, error)
}

// tsUser is a TypeScript client, which picks its next home by itself.
type tsUser struct {
	*script
	peer string
}

func (u tsUser) id() string { return u.peer }

func (u tsUser) write(_ context.Context, key, value string) error {
	if value == "" {
		return u.call(request{Call: "withdraw", Peer: u.peer, Key: key}, nil)
	}
	return u.call(request{Call: "provide", Peer: u.peer, Key: key, Value: value}, nil)
}

func (u tsUser) lookup(_ context.Context, key string) (got answer, err error) {
	err = u.call(request{Call: "lookup", Peer: u.peer, Key: key}, &got)
	return got, err
}

// goUser is a Go client whose homes are all of one kind. It never publishes an acknowledged entry again, so only the
// members can keep one.
type goUser struct {
	overlay *overlay
	through kind
	host    host.Host
	client  *cup.Client
}

func (u *goUser) id() string { return u.host.ID().String() }

// do repeats a call at another home if the link has ended. Any other failure counts.
func (u *goUser) do(ctx context.Context, call func() error) (err error) {
	for ctx.Err() == nil {
		if u.client == nil || u.client.Err() != nil {
			if u.client, err = cup.Dial(ctx, u.host, u.overlay.of(u.through)[0].info, cup.Config{}); err != nil {
				time.Sleep(pace)
				continue
			}
		}
		if err = call(); err == nil || u.client.Err() == nil {
			return err
		}
	}
	return ctx.Err()
}

func (u *goUser) write(ctx context.Context, key, value string) error {
	return u.do(ctx, func() error {
		if value == "" {
			return u.client.Withdraw(ctx, []byte(key))
		}
		return u.client.Provide(ctx, []byte(key), cup.Offer{Value: []byte(value), TTL: time.Hour})
	})
}

func (u *goUser) lookup(ctx context.Context, key string) (got answer, err error) {
	err = u.do(ctx, func() error {
		got, err = lookup(ctx, u.client, key)
		return err
	})
	return got, err
}

func lookup(ctx context.Context, client *cup.Client, key string) (answer, error) {
	entries, err := client.Lookup(ctx, []byte(key))
	got := answer{}
	for _, entry := range entries {
		got[entry.Provider.String()] = string(entry.Value)
	}
	return got, err
}

// load has users provide, withdraw and look up keys all the time, and checks each answer.
type load struct {
	ledger
	overlay *overlay
	// calls counts each user's finished calls.
	calls                          []*atomic.Int64
	provides, withdrawals, lookups atomic.Int64
	stop                           func()
}

func startLoad(o *overlay) *load {
	l := &load{overlay: o, ledger: ledger{writes: map[string]map[string][]*write{}}}
	ctx, cancel := context.WithCancel(o.t.Context())
	var running sync.WaitGroup
	l.stop = func() { cancel(); running.Wait() }
	o.t.Cleanup(l.stop)
	for _, through := range kinds {
		ts := tsUser{script: o.script}
		must(o.t, o.script.call(request{Call: "attach", Value: o.of(through)[0].address}, &ts.peer))
		for _, u := range []user{ts, &goUser{o, through, newHost(o.t), nil}, &goUser{o, through, newHost(o.t), nil}} {
			calls := new(atomic.Int64)
			l.calls = append(l.calls, calls)
			running.Go(func() {
				for ; ctx.Err() == nil; time.Sleep(pace) {
					if err := l.act(ctx, u, calls.Add(1)); err != nil && ctx.Err() == nil {
						o.t.Errorf("%s: a %T that began at a %s member: %v", time.Now().Format(time.StampMilli), u, through, err)
						return
					}
				}
			})
		}
	}
	return l
}

// act makes a user's nth call. All users change the hot keys. Any other key is written once, so that no later write
// can hide its loss.
func (l *load) act(ctx context.Context, u user, n int64) error {
	key, value, count := fmt.Sprint("hot ", rand.N(hotKeys)), strconv.FormatInt(n, 10), &l.provides
	switch choice := rand.N(10); {
	case choice == 0:
		key = fmt.Sprint(u.id(), " ", n)
	case choice == 1:
		value, count = "", &l.withdrawals
	case choice > 2:
		if keys := l.keys(); choice > 6 && len(keys) > 0 {
			key = keys[rand.N(len(keys))]
		}
		began := time.Now()
		got, err := u.lookup(ctx, key)
		if err != nil {
			return fmt.Errorf("looking up %q at %.8s: %w", key, plane.Point([]byte(key)), err)
		}
		l.lookups.Add(1)
		return l.check(key, got, began.Add(-pushTime))
	}
	acked := l.begin(key, u.id(), value)
	if err := u.write(ctx, key, value); err != nil {
		return fmt.Errorf("writing %q at %.8s: %w", key, plane.Point([]byte(key)), err)
	}
	acked()
	count.Add(1)
	return nil
}

// await waits until each user has made so many more calls.
func (l *load) await(more int64) {
	var goals []int64
	for _, calls := range l.calls {
		goals = append(goals, calls.Load()+more)
	}
	until(l.overlay.t, "the load has gone on", func() error {
		for i, calls := range l.calls {
			if calls.Load() < goals[i] {
				return errors.New("a user is stuck")
			}
		}
		return nil
	})
}

// audit asks the authority of each key in the zones, whose answer must show every write that has been acknowledged.
func (l *load) audit(zones []space.Zone) {
	t := l.overlay.t
	for _, key := range l.keys() {
		point := plane.Point([]byte(key))
		if !point.In(zones) {
			continue
		}
		until(t, "the authority answers", func() error {
			for _, m := range l.overlay.members {
				if !point.In(m.zones()) {
					continue
				}
				began := time.Now()
				got, err := lookup(t.Context(), m.observer, key)
				must(t, err)
				if err := l.check(key, got, began); err != nil {
					t.Fatalf("%v, the authority of %.8s: %v", m, point, err)
				}
				return nil
			}
			return fmt.Errorf("no member holds %s", point)
		})
	}
}
