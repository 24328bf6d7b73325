//go:build integration && linux

package integration_test

import (
	"bufio"
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logstore/logstate"
	"github.com/limelite-pki/limelite/internal/testing/drill"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// kills is how often each role is killed. A shot that comes too late does not count.
const kills = 200

// A binaryFile is the path of a limelite.
type binaryFile string

func buildBinary(t *testing.T) binaryFile {
	return binaryFile(filepath.Join(newShell(t).dir, "bin", "limelite"))
}

// in returns a command with a world's age identity, and with its folder as home.
func (b binaryFile) in(w *st.World, args ...string) *exec.Cmd {
	cmd := exec.Command(string(b), append(args, "--identity", filepath.Join(w.Dir, "age", "identity.txt"))...)
	cmd.Env = []string{"HOME=" + w.Dir}
	return cmd
}

func atFlag(w *st.World) string { return "--at=" + w.Now().Format(time.RFC3339) }

func (b binaryFile) publish(s *drill.Series, window string) *exec.Cmd {
	return b.publishFiles(s.World, window, s.Next())
}

func (b binaryFile) publishFiles(w *st.World, window string, paths []string) *exec.Cmd {
	return b.in(w, append([]string{"publish", "--dir", string(w.Data), "--window", window, atFlag(w)}, paths...)...)
}

func (b binaryFile) signer(d *drill.Duel, command, name string, args ...string) *exec.Cmd {
	key := filepath.Join(d.State, "key") // which Reset has copied
	if name == "ca" {
		args = append(args, filepath.Join(d.Dir, "records"))
	}
	return b.in(d.World, append([]string{command, "--key", key, "--policy", d.PolicyPath, "--state", d.State, atFlag(d.World)}, args...)...)
}

func (b binaryFile) update(c *drill.Client) *exec.Cmd {
	return exec.Command(string(b), "update", "--db", c.DB, atFlag(c.World))
}

// cosigning has a series' cosigners sign each release that waits, until stop.
func cosigning(s *drill.Series) (stop func()) {
	ctx, cancel := context.WithCancel(s.T.Context())
	var wg sync.WaitGroup
	wg.Go(func() {
		for last := ""; durable.Sleep(ctx, 2*time.Millisecond) == nil; {
			now, _ := os.ReadFile(filepath.Join(s.Data.Public(), "checkpoint"))
			_, err := os.Stat(filepath.Join(s.Data.Inbox().Dir, "open"))
			if string(now) != last && strings.Count(string(now), "—") > 1 && err == nil {
				for _, c := range s.Cosigners {
					_ = c.Poll(ctx) // one that fails leaves the release unsealed
				}
				last = string(now)
			}
		}
	})
	return func() { cancel(); wg.Wait() }
}

// attest offers a duel's first side to a witness process, once that listens, and
// stops the process when it has signed the release or given up.
func attest(t *testing.T, d *drill.Duel, cmd *exec.Cmd) (beside func()) {
	out, in, err := os.Pipe()
	st.Check(t, err)
	cmd.Stdout, cmd.Stderr = in, in
	return func() {
		st.Check(t, in.Close())
		defer func() { st.Check(t, out.Close()) }()
		listening, done := regexp.MustCompile(`listening at (\S+)`), regexp.MustCompile(`\bsigned\b|not signing`)
		for lines := bufio.NewScanner(out); lines.Scan(); {
			url := listening.FindStringSubmatch(lines.Text())
			if url != nil && d.Offer(url[1], 0) != http.StatusOK || done.MatchString(lines.Text()) {
				_ = cmd.Process.Signal(syscall.SIGTERM)
			}
		}
	}
}

// volley calls round until enough kills have landed, each aimed at a random one
// of the events of an undisturbed run. A round returns the phase in which it left
// the role, and each of those named must come up.
func volley(t *testing.T, round func(at int) (*shot, string), phases ...string) {
	r, _ := round(0)
	rng, events, landed, shots, seen := rand.New(rand.NewPCG(1, 0)), r.events, 0, 0, map[string]int{}
	missing := func() (left []string) {
		for _, phase := range phases {
			if seen[phase] == 0 {
				left = append(left, phase)
			}
		}
		return left
	}
	for ; landed < kills || missing() != nil; shots++ {
		if shots == 10*kills {
			t.Fatalf("%d of %d kills landed, and none in the phases %q: %v", landed, shots, missing(), seen)
		}
		if r, phase := round(1 + rng.IntN(events)); r.killed {
			landed++
			seen[phase]++
		}
	}
	t.Logf("%d of %d kills landed, aimed at %d events: %v", landed, shots, events, seen)
}

func TestKill(t *testing.T) {
	t.Parallel()
	b := buildBinary(t)
	for name, test := range map[string]func(*testing.T, binaryFile){
		"publisher": killPublisher, "witness": killWitness, "cosigner": killCosigner, "update": killUpdate, "init": killInit,
		"upgrade": killUpgrade,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, b)
		})
	}
}

// publisherPhase tells from a data folder how far the release of this minute came.
func publisherPhase(s *drill.Series, before int64) string {
	t, public := s.T, s.Data.Public()
	h, state := st.Must(s.Head(t.Context()))(t), st.Must(logstate.Read(public))(t)
	switch {
	case len(st.Must(logstate.Unfinished(public, state.N))(t)) > 0:
		return "inside Tessera"
	case state.N == before:
		return "blobs"
	case !h.Last.Time.Equal(s.Now()):
		return "leaves"
	case h.Open():
		return "cosigning"
	}
	return "sealed"
}

func killPublisher(t *testing.T, b binaryFile) {
	s, scope, rounds, littered := drill.NewSeries(t), newScope(t), 0, 0
	for i := range 256 { // so that every blob is watched
		st.Check(t, os.MkdirAll(filepath.Join(s.Data.Public(), "blobs", fmt.Sprintf("%02x", i)), 0o755))
	}
	scope.watch(string(s.Data), writes)
	volley(t, func(at int) (*shot, string) {
		scope.watch(filepath.Join(s.Data.Public(), "tile"), writes)
		before, cmd := st.Must(logstate.Read(s.Data.Public()))(t).N, b.publish(s, "1m")
		stop := cosigning(s)
		defer stop()
		r := scope.shoot(cmd, at, nil)
		stop()
		phase := publisherPhase(s, before)
		if drill.Litter(t, s.Data.Public()) != nil {
			littered++
		}
		// Two of three kills hit a run that is still finishing the last one.
		s.Verify()
		if rounds++; rounds%3 == 0 {
			s.Finish()
		}
		return r, phase
	}, "blobs", "inside Tessera", "leaves", "cosigning", "sealed")
	if s.Finish(); littered == 0 {
		t.Error("no kill left a temporary file to clear away")
	}
	s.ExpectClean()
}

// signerPhase tells how far a signer came, by what it has let out and kept.
func signerPhase(d *drill.Duel, name string) string {
	changed := func(pattern string) bool {
		path := drill.Files(d.T, d.State, regexp.MustCompile(pattern))[0]
		return string(st.Must(os.ReadFile(filepath.Join(d.State, path)))(d.T)) != string(st.Must(os.ReadFile(filepath.Join(d.Dir, "cosigners", name, path)))(d.T))
	}
	switch _, signed := d.Signed(0); {
	case signed:
		return "signed"
	case changed(`(^|/)state$`):
		return "state saved"
	case name == "w" && changed(`/checkpoint$`):
		return "checkpoint saved"
	}
	return "nothing saved"
}

func killWitness(t *testing.T, b binaryFile) {
	d, scope := drill.NewDuel(t), newScope(t)
	volley(t, func(at int) (*shot, string) {
		d.Reset("w")
		scope.watch(d.State, writes)
		cmd := b.signer(d, "witness", "w", "--listen", "127.0.0.1:0", d.URLs[0])
		r := scope.shoot(cmd, at, attest(t, d, cmd))
		defer d.Settle(d.Attest)
		return r, signerPhase(d, "w")
	}, "nothing saved", "checkpoint saved", "state saved")
}

func killCosigner(t *testing.T, b binaryFile) {
	d, scope := drill.NewDuel(t), newScope(t)
	volley(t, func(at int) (*shot, string) {
		d.Reset("ca")
		scope.watch(d.State, writes|reads)
		r := scope.shoot(b.signer(d, "cosign", "ca", d.URLs[0]), at, nil)
		defer d.Settle(d.Cosign)
		return r, signerPhase(d, "ca")
	}, "nothing saved", "state saved")
}

func killUpdate(t *testing.T, b binaryFile) {
	c, scope := drill.NewClient(t), newScope(t)
	scope.watch(c.DB, writes|reads)
	volley(t, func(at int) (*shot, string) {
		c.Reset()
		r, phase := scope.shoot(b.update(c), at, nil), "old"
		if drill.Litter(t, c.DB) != nil {
			phase = "writing"
		}
		if c.Settle() {
			phase = "new"
		}
		return r, phase
	}, "old", "writing")
}

// An init that was killed has finished, can be repeated, or says what to remove.
func killInit(t *testing.T, b binaryFile) {
	w, scope, advised := st.New(t), newScope(t), 0
	for at, killed := 1, true; killed; at++ {
		dir := t.TempDir()
		scope.watch(dir, writes)
		start := func() *exec.Cmd { return b.in(w, "init", "--dir", dir, "--origin", st.Origin) }
		killed = scope.shoot(start(), at, nil).killed
		if out, _ := start().CombinedOutput(); strings.Contains(string(out), "remove log.key, policy and public") {
			for _, name := range []string{"log.key", "policy", "public"} {
				st.Check(t, os.RemoveAll(filepath.Join(dir, name)))
			}
			scope.shoot(start(), 0, nil)
			advised++
		}
		scope.shoot(b.in(w, append([]string{"publish", "--dir", dir, atFlag(w)}, w.Files(w.CA.Self.DER, w.CA.CRL(w.Now(), time.Hour))...)...), 0, nil)
		killed = killed || advised == 0 && at < 5
	}
	if advised == 0 {
		t.Error("no kill landed in the middle of init")
	}
}
