package main

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// A victim is a CA's key and state, which real processes use.
type victim struct {
	*st.World
	dir string

	mu     sync.Mutex
	signed map[formats.Ref]bool // every release whose signature left a process
}

// cosign runs limelite cosign on a copy of the log, and kills it as its request
// number killAt arrives. It returns how many requests it made.
func (v *victim) cosign(log *st.World, killAt int) (requests int) {
	var cmd *exec.Cmd
	files := http.FileServer(http.Dir(log.Data.Public()))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		v.mu.Lock()
		defer v.mu.Unlock()
		if requests++; requests == killAt {
			_ = cmd.Process.Kill()
		}
		if c, err := formats.ParseCosignature(body); err == nil {
			v.signed[c.Release] = true
		} else {
			files.ServeHTTP(w, r)
		}
	}))
	var output bytes.Buffer
	v.mu.Lock()
	cmd = exec.Command("limelite", "cosign", "--key", filepath.Join(v.dir, "key"), "--identity", filepath.Join(v.Dir, "age", "identity.txt"),
		"--policy", v.Data.PolicyPath(), "--state", filepath.Join(v.dir, "state"), "--at", v.Now().Format(time.RFC3339), server.URL, filepath.Join(v.Dir, "records"))
	cmd.Stdout, cmd.Stderr = &output, &output
	err := cmd.Start()
	v.mu.Unlock()
	if err != nil {
		v.T.Error(err)
	} else if err := cmd.Wait(); err != nil {
		v.T.Logf("%v: %s", err, &output)
	}
	server.Close()
	return requests
}

// TestCosignNeverSignsTwo offers real processes two releases numbered 1.
func TestCosignNeverSignsTwo(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := st.New(t)
	w.OwnCA()
	w.Issue(3, 0)
	forks := [2]*st.World{w.Fork(), w.Fork()}
	for i, fork := range forks {
		st.Must(fork.Release(t.Context(), publisher.Request{Paths: w.Everything(), At: w.Now().Add(time.Duration(i) * time.Second)}))(t)
	}
	key := st.Must(os.ReadFile(filepath.Join(w.Dir, "cosigners", "ca", "key")))(t)
	play := func(name string, story func(*victim)) {
		v := &victim{World: w, dir: t.TempDir(), signed: map[formats.Ref]bool{}}
		st.Check(t, os.WriteFile(filepath.Join(v.dir, "key"), key, 0o600))
		if story(v); len(v.signed) != 1 {
			t.Fatalf("%s: the key signed %d releases numbered 1", name, len(v.signed))
		}
	}
	var requests int
	play("undisturbed", func(v *victim) { requests = v.cosign(forks[0], 0) })

	// The last request is the one that carries the signature.
	rng := rand.New(rand.NewPCG(1, 0))
	for _, first := range append(rng.Perm(requests - 1)[:min(5, requests-1)], requests-1) {
		play("killed", func(v *victim) {
			v.cosign(forks[0], 1+first)
			st.Check(t, os.RemoveAll(filepath.Join(v.dir, "key.used"))) // the state alone must do
			v.cosign(forks[1], 1+rng.IntN(requests))
			v.cosign(forks[1], 0)
			v.cosign(forks[0], 0)
		})
	}
	for range 3 {
		play("two at once", func(v *victim) {
			var wg sync.WaitGroup
			for _, fork := range forks {
				wg.Go(func() { v.cosign(fork, 0) })
			}
			wg.Wait()
		})
	}
	play("killed, and then the state is lost", func(v *victim) {
		v.cosign(forks[0], requests)
		st.Check(t, os.RemoveAll(filepath.Join(v.dir, "state")))
		v.cosign(forks[1], 0)
	})
}
