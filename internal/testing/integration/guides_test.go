//go:build integration

package integration_test

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

const docsDir = "../../../docs"

func readPage(t *testing.T, name string) string {
	return string(st.Must(os.ReadFile(filepath.Join(docsDir, name)))(t))
}

// TestGuides follows the tutorial and the guides that go on from it, as a reader would.
// Each role has its own folder and HOME, and each address gets a free port.
func TestGuides(t *testing.T) {
	story := []string{"start/tutorial.md", "guides/publisher.md", "guides/ca.md", "guides/witness-and-auditor.md", "guides/enforcing.md"}
	// These need other servers, and the tests of those servers follow them.
	apart := []string{"guides/web-pki.md", "guides/operating.md"}
	for _, name := range st.Must(fs.Glob(os.DirFS(docsDir), "guides/*.md"))(t) {
		if !slices.Contains(story, name) && !slices.Contains(apart, name) {
			t.Errorf("no test follows docs/%s", name)
		}
	}

	r := newGuideReader(t)
	for _, name := range story {
		steps, err := parseGuide(loopbackAddress.ReplaceAllStringFunc(readPage(t, name), r.address))
		if err != nil || len(steps) == 0 {
			t.Fatalf("%s has %d steps: %v", name, len(steps), err)
		}
		for _, s := range steps {
			r.follow(fmt.Sprintf("docs/%s:%d", name, s.line), s)
		}
	}
}

// TestReadme runs the README's example on the CA that the tutorial makes.
func TestReadme(t *testing.T) {
	r := newGuideReader(t)
	toyCA, _, _ := strings.Cut(readPage(t, "start/tutorial.md"), "\n## Publish\n")
	for _, s := range st.Must(parseGuide(toyCA))(t) {
		r.follow(fmt.Sprintf("docs/start/tutorial.md:%d", s.line), s)
	}
	r.follow("the README's files", guideStep{text: "cp pki/ca.pem pki/ca.crl . && cp www.pem server.pem"})
	commands := regexp.MustCompile(`(?m)^limelite .*$`).FindAllString(readPage(t, "../README.md"), -1)
	if !slices.ContainsFunc(commands, func(c string) bool { return strings.HasPrefix(c, "limelite check ") }) {
		t.Fatalf("the README checks no certificate: %q", commands)
	}
	for _, command := range commands {
		r.follow("README.md", guideStep{text: command, shown: "...\n"})
	}
}

var loopbackAddress = regexp.MustCompile(`127\.0\.0\.1:\d+`)

// A guideReader does what the guides say.
type guideReader struct {
	*shell
	env       []string
	addresses map[string]net.Listener // each holds a port for an address in the guides
	stopLast  map[string]func()       // by role: stops the command that it last left running
}

func newGuideReader(t *testing.T) *guideReader {
	r := &guideReader{shell: newShell(t), addresses: map[string]net.Listener{}, stopLast: map[string]func(){}}
	r.env = []string{"CHECKOUT=" + st.Must(filepath.Abs("../../.."))(t), "GOPROXY=off", "TZ=UTC"}
	for _, name := range []string{"GOCACHE", "GOMODCACHE", "CGO_ENABLED", "GOFLAGS"} {
		value := st.Must(exec.CommandContext(t.Context(), "go", "env", name).Output())(t)
		r.env = append(r.env, name+"="+strings.TrimSpace(string(value)))
	}
	return r
}

func (r *guideReader) address(written string) string {
	if r.addresses[written] == nil {
		l := st.Must(net.Listen("tcp", "127.0.0.1:0"))(r.t)
		r.t.Cleanup(func() { _ = l.Close() })
		r.addresses[written] = l
	}
	return r.addresses[written].Addr().String()
}

func (r *guideReader) follow(where string, s guideStep) {
	if s.file != "" {
		r.write(s.file, []byte(s.text))
		return
	}
	// Each command has a shell of its own, which would not know $!.
	if s.text == "kill $!" {
		r.stopLast[s.role]()
		return
	}
	script := s.text
	if s.background {
		script = "exec " + script
		for _, l := range r.addresses {
			if strings.Contains(script, l.Addr().String()) {
				_ = l.Close() // unless an earlier server had it closed
			}
		}
	}
	cmd := r.command(script)
	cmd.Dir = filepath.Join(r.dir, s.role)
	cmd.Env = slices.Concat(cmd.Env, r.env, []string{"HOME=" + filepath.Join(r.dir, "home", s.role)})
	log := st.Must(os.CreateTemp(r.dir, "output"))(r.t)
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, &syscall.SysProcAttr{Setpgid: true}
	st.Check(r.t, errors.Join(cmd.Start(), log.Close()))
	printed := func() string { return string(st.Must(os.ReadFile(log.Name()))(r.t)) }
	report := func(what string) {
		r.t.Errorf("%s: %s\n%s$ %s\nThe guide shows:\n%sIt printed:\n%s", where, what, s.role, s.text, s.shown, printed())
	}
	ended := make(chan struct{})
	go func() { _ = cmd.Wait(); close(ended) }()
	// A publish whose cosigner is silent would wait for minutes.
	const patience = 90 * time.Second
	watchdog := time.AfterFunc(patience, func() { _ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) })
	defer watchdog.Stop()

	if !s.background {
		<-ended
		if cmd.ProcessState.ExitCode() != s.status {
			report(fmt.Sprintf("%v, want exit status %d", cmd.ProcessState, s.status))
			r.t.FailNow()
		}
		// What other programs print may be left out without a "...".
		if (s.shown != "" || strings.Contains(s.text, "limelite ")) && !shows(s.shown, printed()) {
			report("the output differs")
		}
		return
	}

	r.stopLast[s.role] = sync.OnceFunc(func() {
		if cmd.Process.Signal(syscall.SIGTERM) != nil {
			report("it did not keep running")
		}
		if <-ended; strings.HasPrefix(s.text, "limelite ") && !cmd.ProcessState.Success() {
			report(fmt.Sprintf("it stopped with %v", cmd.ProcessState))
		}
	})
	r.t.Cleanup(r.stopLast[s.role])
	for !shows(s.shown+"...\n", printed()) {
		select {
		case <-ended:
			report("it did not start as shown")
			r.t.FailNow()
		case <-time.After(20 * time.Millisecond):
		}
	}
}
