package drill

import (
	"bytes"
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"slices"
	"sync"
	"testing"
	"time"

	fnote "github.com/transparency-dev/formats/note"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/logread/witnesses"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
	"github.com/limelite-pki/limelite/witness"
)

// A Duel is two sides of a forked log, each with an open release numbered 2. It
// records on which sides the witness or the CA has let out a signature.
type Duel struct {
	*st.World
	State      string    // the signer's state folder
	PolicyPath string    // asks for no witness, so that a CA would sign either side
	URLs       [2]string // each serves a side, and takes signatures

	releases [2]formats.Ref
	requests [2][]byte // to a witness that has seen release 1
	seen     int64     // the size of the log then
	policy   *formats.Policy

	mu       sync.Mutex
	cosigned [2]bool // the checkpoint
	signed   [2]bool // the release
}

// NewDuel returns a duel whose cosigners are "w" and "ca".
func NewDuel(t testing.TB) *Duel {
	w, ctx := st.New(t), t.Context()
	first := w.Witness("w", 0)
	w.OwnCA()
	w.Issue(2, 0)
	w.Publish(w.Everything()...)
	first.Down.Store(true)
	d := &Duel{World: w, State: t.TempDir(), seen: st.Must(w.Head(ctx))(t).Checkpoint.N}
	text := regexp.MustCompile(`(?m)^quorum .*$`).ReplaceAll(w.Policy(), []byte("quorum none"))
	d.PolicyPath, d.policy = st.Must(w.Write("lenient", text))(t), st.Must(formats.ParsePolicy(text))(t)
	for side := range d.URLs {
		fork := w.Fork()
		st.Must(fork.Release(ctx, publisher.Request{Paths: w.Everything(), At: w.Now().Add(time.Duration(1+side) * time.Second)}))(t)
		h := st.Must(fork.Head(ctx))(t)
		c := h.Checkpoint
		d.releases[side] = h.Last.Ref()
		proof := st.Must(public.Folder(fork.Data.Public()).Tree(ctx, c.Tree).Consistency(d.seen))(t)
		d.requests[side] = witnesses.Request{Consistency: formats.Proof{N: d.seen, Hashes: proof}, Checkpoint: c.LogSigned()}.Marshal()

		files := http.FileServer(http.Dir(fork.Data.Public()))
		server := httptest.NewServer(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			signature, err := formats.ParseCosignature(body)
			if err != nil {
				files.ServeHTTP(rw, r)
			} else if i := slices.Index(d.releases[:], signature.Release); i >= 0 {
				d.record(&d.signed[i])
			}
		}))
		t.Cleanup(server.Close)
		d.URLs[side] = server.URL
	}
	return d
}

func (d *Duel) record(signed *bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	*signed = true
}

// Reset starts a round, with the state that the named cosigner had after release 1.
func (d *Duel) Reset(name string) {
	d.T.Helper()
	Replace(d.T, d.State, filepath.Join(d.Dir, "cosigners", name))
	d.mu.Lock()
	defer d.mu.Unlock()
	d.cosigned, d.signed = [2]bool{}, [2]bool{}
}

// Signed reports whether the checkpoint and the release of a side were signed in this round.
func (d *Duel) Signed(side int) (checkpoint, release bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.cosigned[side], d.signed[side]
}

// Offer asks the witness at url to cosign a side's checkpoint, and returns the
// status of its reply, or zero if there is none.
func (d *Duel) Offer(url string, side int) int {
	client := &http.Client{Timeout: time.Minute, Transport: &http.Transport{DisableKeepAlives: true}}
	status, _, _ := public.Post(d.T.Context(), client, url, "add-checkpoint", d.requests[side])
	if status == http.StatusOK {
		d.record(&d.cosigned[side])
	}
	return status
}

// Cosign has the CA look at a side once.
func (d *Duel) Cosign(ctx context.Context, side int) error {
	ca := cosign.CA{Issuers: []formats.Issuer{d.CA.Issuer}, Paths: []string{filepath.Join(d.Dir, "records")}}
	_, err := st.Must(cosign.New(cosign.Config{
		Policy: d.policy, Key: d.Cosigners[1].Secret.BLS, KeyFiles: []string{filepath.Join(d.State, "key")},
		Check: ca.Check, StateDir: d.State, Source: d.URLs[side], Now: d.Now,
	}))(d.T).Poll(ctx)
	return err
}

// Attest starts the witness, offers it a side's checkpoint, and has it look for
// a release there. It requires that the witness has not gone back.
func (d *Duel) Attest(ctx context.Context, side int) error {
	t, secret := d.T, d.Cosigners[0].Secret
	w := st.Must(witness.Open(witness.Config{
		Policy: d.policy, Sources: map[string]string{st.Origin: d.URLs[side]}, StateDir: d.State, Now: d.Now,
		Signer: st.Must(fnote.NewSignerForCosignatureV1(secret.Note))(t), Key: secret.BLS, KeyFiles: []string{filepath.Join(d.State, "key")},
	}))(t)
	defer w.Close()
	server := httptest.NewUnstartedServer(w)
	server.Config.BaseContext = func(net.Listener) context.Context { return ctx }
	server.Start()
	defer server.Close()

	monitor := st.Must(public.Open(server.URL, server.Client()))(t)
	data := st.Must(monitor.File(t.Context(), formats.Sum([]byte(st.Origin)).String()+"/checkpoint", public.MaxStatement))(t)
	held := st.Must(verify.OpenCheckpoint(d.policy, data))(t)
	for i, request := range d.requests {
		holds := bytes.Contains(request, []byte(held.Note.Text))
		if cosigned, _ := d.Signed(i); held.N < d.seen || cosigned && !holds {
			t.Fatalf("the witness has gone back to:\n%s", held.Note.Text)
		} else if holds { // whoever monitors it now has its cosignature
			d.record(&d.cosigned[i])
		}
	}
	d.Offer(server.URL, side)
	return w.Poll(ctx)
}

// Settle ends a round in which side 0 was disturbed. It runs the signer on the
// other side and then on that one, and requires that exactly one is signed.
func (d *Duel) Settle(run func(ctx context.Context, side int) error) {
	t := d.T
	t.Helper()
	errs := [2]error{1: run(t.Context(), 1)}
	errs[0] = run(t.Context(), 0)
	c0, r0 := d.Signed(0)
	c1, r1 := d.Signed(1)
	if r0 == r1 || c0 && r1 || c1 && r0 || c0 && c1 {
		t.Fatalf("checkpoints cosigned: %t and %t; releases numbered 2 signed: %t and %t; %v", c0, c1, r0, r1, errs)
	}
	ExpectTidy(t, d.State)
}
