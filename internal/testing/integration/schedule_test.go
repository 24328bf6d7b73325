//go:build integration

package integration_test

import (
	"bufio"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A scheduled is a running limelite serve.
type scheduled struct {
	t     testing.TB
	cmd   *exec.Cmd
	lines *bufio.Scanner
	url   string
}

func (p *program) serve() *scheduled {
	s := &scheduled{t: p.t, cmd: p.command("exec limelite serve --dir D --listen 127.0.0.1:0")}
	s.lines, s.cmd.Stderr = bufio.NewScanner(st.Must(s.cmd.StdoutPipe())(p.t)), p.t.Output()
	st.Check(p.t, s.cmd.Start())
	p.t.Cleanup(func() { _ = s.stop(syscall.SIGKILL) })
	// A server that never says what is awaited must not hang the test.
	watchdog := time.AfterFunc(time.Minute, func() { _ = s.cmd.Process.Kill() })
	p.t.Cleanup(func() { watchdog.Stop() })
	_, s.url, _ = strings.Cut(s.await("serving"), " at ")
	return s
}

// await returns the next line of output that has text.
func (s *scheduled) await(text string) string {
	s.t.Helper()
	for s.lines.Scan() {
		if strings.Contains(s.lines.Text(), text) {
			return s.lines.Text()
		}
	}
	s.t.Fatalf("serve ended before it said %q", text)
	return ""
}

func (s *scheduled) stop(signal syscall.Signal) error {
	if err := s.cmd.Process.Signal(signal); err != nil {
		return err
	}
	return s.cmd.Wait()
}

// TestUnattended leaves the releases to limelite serve, which is killed while it
// reads a log, has publish run beside it, and is stopped while it reads again.
func TestUnattended(t *testing.T) {
	const segment = 1 << 14 // entries that the reader saves together
	p := newProgram(t)
	log := cttest.New(t, "Static", p.now)
	list := cttest.List(log.Describe(formats.StaticCT))
	p.configure("2s", list)

	p.ahead.Store(int64(-time.Hour))
	before, revoked := p.issue(log), p.issue(log)
	filler := simpki.NewCA("Another program's", nil, p.now()).Precertificate(p.now(), simpki.Day, simpki.Profile{})
	for range segment + 1000 {
		log.AddTBS(filler.CA.Issuer, filler.TBS)
	}
	after := p.issue(log)
	p.ahead.Store(0)
	revoked.revoke(p.now())
	p.restore()

	// stall makes the log hang on a request, and returns once it does.
	stall := func(request string, meanwhile func()) (resume func()) {
		reached, resumed := make(chan struct{}), make(chan struct{})
		once := sync.OnceFunc(func() { close(reached) })
		log.Set(cttest.Faults{Rewrite: func(r string, body []byte) []byte {
			if strings.HasPrefix(r, request) {
				once()
				<-resumed
			}
			return body
		}})
		resume = sync.OnceFunc(func() { close(resumed) })
		t.Cleanup(resume)
		meanwhile()
		<-reached
		return resume
	}

	var s *scheduled
	resume := stall("tile/data/066", func() { s = p.serve() })
	st.WantError(t, s.stop(syscall.SIGKILL), "killed")
	resume()
	log.Requests()
	s = p.serve()
	s.await("release 1 of")
	s.await("sealed")
	if slices.Contains(log.Requests(), "tile/data/000") {
		t.Error("what was saved before the kill was read again")
	}
	p.run(0, "", "limelite update --db DB --policy D/policy "+s.url)
	p.good(slices.Concat(before.all(), after.all())...)
	p.revoked(revoked.all()...)

	before.shard1.Revoke(p.now(), simpki.KeyCompromise)
	p.restore()
	s.await(", 5 revoked")
	s.await("sealed")
	p.run(0, "", "limelite update --db DB")
	p.revoked(before.shard1)

	// Only one publisher has the folder at a time, and the other is told so.
	after.full.Revoke(p.now(), simpki.KeyCompromise)
	p.restore()
	p.run(0, "6 revoked", "until limelite publish --dir D 2>refusal; do grep 'in use' refusal; done")
	s.await("6 revoked")
	s.await("sealed")

	stall("checkpoint", func() {})
	st.Check(t, s.stop(syscall.SIGTERM))
	p.verify("D/public")
	p.revoked(after.full)
	p.good(before.full, after.online)
}
