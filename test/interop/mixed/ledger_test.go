package mixed

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"
	"time"
)

// answer has the value of each of a key's providers.
type answer map[string]string

// write is a provide or, without a value, a withdrawal.
type write struct {
	value string
	acked time.Time
}

// ledger has every write, by key and provider. A provider's writes follow one another.
type ledger struct {
	mu     sync.Mutex
	writes map[string]map[string][]*write
}

// begin enters a write, and gives the function that enters its acknowledgement.
func (l *ledger) begin(key, provider, value string) (acked func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.writes[key] == nil {
		l.writes[key] = map[string][]*write{}
	}
	w := &write{value: value}
	l.writes[key][provider] = append(l.writes[key][provider], w)
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		w.acked = time.Now()
	}
}

func (l *ledger) keys() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Collect(maps.Keys(l.writes))
}

// check fails unless the answer shows, for each provider, the last write that was acknowledged by then or a later one.
func (l *ledger) check(key string, got answer, then time.Time) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for provider := range got {
		if l.writes[key][provider] == nil {
			return fmt.Errorf("%q lists %s, which never provided it", key, provider)
		}
	}
	for provider, writes := range l.writes[key] {
		allowed, age := []string{""}, time.Duration(0)
		for _, w := range writes {
			if !w.acked.IsZero() && w.acked.Before(then) {
				allowed, age = nil, time.Since(w.acked)
			}
			allowed = append(allowed, w.value)
		}
		if !slices.Contains(allowed, got[provider]) {
			return fmt.Errorf("%q shows %q for %s, and not one of %q, of which the first was acknowledged %v ago",
				key, got[provider], provider, allowed, age)
		}
	}
	return nil
}

func TestLedgerTellsWrongAnswers(t *testing.T) {
	l := &ledger{writes: map[string]map[string][]*write{}}
	l.begin("listed", "p", "1")()
	l.begin("listed", "p", "2")()
	l.begin("listed", "p", "3")
	l.begin("withdrawn", "p", "1")()
	l.begin("withdrawn", "p", "")()
	for _, c := range []struct {
		key   string
		got   answer
		right bool
	}{
		{"listed", answer{"p": "2"}, true},
		{"listed", answer{"p": "3"}, true},
		{"listed", answer{"p": "1"}, false},
		{"listed", answer{}, false},
		{"listed", answer{"p": "2", "q": "2"}, false},
		{"withdrawn", answer{}, true},
		{"withdrawn", answer{"p": "1"}, false},
	} {
		if err := l.check(c.key, c.got, time.Now().Add(time.Second)); (err == nil) != c.right {
			t.Errorf("%v for %q: got %v", c.got, c.key, err)
		}
	}
}
