package mixed

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"libp2p-cup/interop/space"
)

// The Go member has no lease, which is advice (8.1), so after a freeze it answers from its old entries until the
// overlap is settled. This test therefore looks up nothing before that.
func TestFrozenMemberGivesWay(t *testing.T) {
	t.Parallel()
	o := foundOverlay(t)
	frozen := o.join(goKind)
	o.join(tsKind)
	o.join(goKind)
	o.join(tsKind)
	o.settle()

	l := &load{overlay: o, ledger: ledger{writes: map[string]map[string][]*write{}}}
	u := &goUser{overlay: o, through: tsKind, host: newHost(t)}
	var keys []string
	for i := 0; len(keys) < 9; i++ {
		if key := fmt.Sprint(i); plane.Point([]byte(key)).In(frozen.zones()) {
			keys = append(keys, key)
		}
	}
	write := func(keys []string, value string) {
		for _, key := range keys {
			acked := l.begin(key, u.id(), value)
			must(t, u.write(t.Context(), key, value))
			acked()
		}
	}
	write(keys, "before")

	must(t, frozen.process.Process.Signal(syscall.SIGSTOP))
	o.remove(frozen)
	frozen.observer.Close()
	o.settle()
	write(keys[:3], "meanwhile")
	write(keys[3:6], "")

	must(t, frozen.process.Process.Signal(syscall.SIGCONT))
	until(t, "the frozen member has given up its zone", func() error {
		if !strings.Contains(frozen.logged(), `msg="gave up"`) {
			return fmt.Errorf("its log is:\n%s", frozen.logged())
		}
		return nil
	})
	o.observe(frozen)
	o.settle()
	l.audit([]space.Zone{""})
}
