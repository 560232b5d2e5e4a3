package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestCommand(t *testing.T) {
	command := filepath.Join(t.TempDir(), "member")
	if output, err := exec.Command("go", "build", "-o", command, ".").CombinedOutput(); err != nil {
		t.Fatalf("building the member: %v\n%s", err, output)
	}

	t.Run("conformance of a running member", func(t *testing.T) {
		founder := start(t, command)
		// With a second member, the first is checked as a relay too.
		start(t, command, "--bootstrap", founder)
		conform(t, founder)
	})

	t.Run("conformance in a private overlay", func(t *testing.T) {
		conform(t, "--exec", command,
			"--listen", "{listen}", "--bootstrap", "{bootstrap}", "--network", "{network}", "--dimensions", "{dimensions}")
	})

	t.Run("bad flags", func(t *testing.T) {
		for args, want := range map[string]string{
			"--listen nonsense":                   "--listen",
			"--listen /ip4/0.0.0.0/tcp/0":         "not a loopback address",
			"--bootstrap /ip4/127.0.0.1/tcp/4001": "ends in /p2p/",
			"--dimensions 9":                      "from 1 to 8",
			"--network=":                          "1 to 64 bytes",
			"stray":                               "not a flag",
		} {
			output, err := exec.Command(command, strings.Fields(args)...).CombinedOutput()
			if err == nil || !strings.Contains(string(output), want) {
				t.Errorf("%s: got %v and %q, want a failure with %q", args, err, output, want)
			}
		}
	})
}

// start runs a member until the test ends, and gives its address once it serves a zone.
func start(t *testing.T, command string, args ...string) (address string) {
	member := exec.CommandContext(t.Context(), command, args...)
	stdout, _ := member.StdoutPipe()
	stderr, _ := member.StderrPipe()
	if err := member.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { member.Wait() })
	address, err := bufio.NewReader(stdout).ReadString('\n')
	if err != nil {
		t.Fatalf("the member printed no address: %v", err)
	}
	for log := bufio.NewScanner(stderr); len(args) > 0 && !strings.Contains(log.Text(), "msg=serving"); {
		if !log.Scan() {
			t.Fatal("the member ended before it had joined")
		}
	}
	return strings.TrimSpace(address)
}

// conform runs `cup conformance`, in which only the rules of the additions may be skipped.
func conform(t *testing.T, args ...string) {
	args = append([]string{"../../../../src/cli/bin.ts", "conformance", "--json"}, args...)
	check := exec.CommandContext(t.Context(), cmp.Or(os.Getenv("NODE"), "node"), args...)
	check.Stderr = os.Stderr
	output, err := check.Output()
	var report struct {
		Passed  int
		Results []struct{ Section, Rule, Outcome, Detail string }
	}
	if err := cmp.Or(err, json.Unmarshal(output, &report)); err != nil || report.Passed == 0 {
		t.Errorf("the check passed %d rules, and ended with: %v", report.Passed, err)
	}
	for _, r := range report.Results {
		if r.Outcome != "pass" && !(r.Outcome == "skip" && strings.Contains(r.Detail, "does not announce")) {
			t.Errorf("%s %s %s: %s", r.Outcome, r.Section, r.Rule, r.Detail)
		}
	}
	t.Logf("%d rules passed", report.Passed)
}
