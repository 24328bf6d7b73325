package submit_test

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules/promise"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/internal/tools/submit"
	"github.com/limelite-pki/limelite/publisher"
)

func serve(t *testing.T, w *st.World, handler http.HandlerFunc) submit.Server {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return submit.Server{URL: server.URL, Policy: st.Must(formats.ParsePolicy(w.Policy()))(t), Client: server.Client(), Now: w.Now}
}

func TestSubmitChecksTheReceipt(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	in := st.Must(promise.ParseInput(w.CA.CRL(w.Now(), simpki.Day)))(t)
	other := st.Must(promise.ParseInput(w.CA.CRL(w.Now(), time.Hour)))(t)
	try := func(r promise.Receipt, signer *st.World) error {
		signed := st.Must(r.Sign(signer.Signer))(t)
		server := serve(t, w, func(reply http.ResponseWriter, _ *http.Request) { _, _ = reply.Write(signed) })
		_, _, err := server.Submit(t.Context(), in, 0)
		return err
	}
	limit := w.Now().Add(10 * time.Minute)
	st.Check(t, try(promise.Receipt{Origin: st.Origin, Time: limit, Input: in}, w))
	st.WantError(t, try(promise.Receipt{Origin: st.Origin, Time: limit.Add(time.Second), Input: in}, w), "more than 10 minutes ahead")
	st.WantError(t, try(promise.Receipt{Origin: st.Origin, Time: limit, Input: other}, w), "of another input")
	st.WantError(t, try(promise.Receipt{Origin: st.Origin, Time: limit, Input: in}, st.New(t)), "not signed")
	st.WantError(t, try(promise.Receipt{Origin: "other.example", Time: limit, Input: in}, w), "not signed")
}

func TestWatcher(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	w.Configure(`schedule = "6h"`, `formats = ["cascade"]`)
	neighbour := simpki.NewCA("Neighbour CA", nil, w.Now())
	write := func(name string, ca *simpki.CA) string {
		w.Advance(time.Minute)
		return st.Must(w.Write("records/"+name, ca.CRL(w.Now(), simpki.Day)))(t)
	}
	first := write("first.crl", w.CA)
	w.Publish(append(w.Files(w.CA.Self.DER, neighbour.Self.DER), first)...)

	var posts atomic.Int64
	var old atomic.Bool
	service := publisher.NewService(string(w.Data), publisher.Options{Signer: w.Signer, Now: w.Now})
	watcher := &submit.Watcher{
		Server: serve(t, w, func(reply http.ResponseWriter, r *http.Request) {
			if posts.Add(1); old.Load() {
				_, _ = io.Copy(io.Discard, r.Body)
				reply.WriteHeader(http.StatusMethodNotAllowed)
			} else {
				service.ServeHTTP(reply, r)
			}
		}),
		Source: public.Folder(w.Data.Public()), Issuers: []formats.Issuer{w.CA.Issuer},
		Paths: []string{filepath.Dir(first)}, Dir: filepath.Join(w.Dir, "receipts"), Logger: slog.New(slog.DiscardHandler),
	}
	expect := func(wantPosts int64, wantReceipts int) {
		t.Helper()
		st.Check(t, watcher.Look(t.Context()))
		if receipts := len(st.Snapshot(t, watcher.Dir)); posts.Load() != wantPosts || receipts != wantReceipts {
			t.Fatalf("%d posts and %d receipts, want %d and %d", posts.Load(), receipts, wantPosts, wantReceipts)
		}
	}
	write("neighbour.crl", neighbour)
	expect(0, 0)

	write("second.crl", w.CA)
	write("third.crl", w.CA)
	expect(1, 1)
	expect(1, 1)

	// One that is refused is not sent again until there is a release.
	write("namesake.crl", simpki.NewCA(w.CA.Name, nil, w.Now()))
	expect(2, 1)
	expect(2, 1)
	st.Check(t, os.Remove(filepath.Join(filepath.Dir(first), "namesake.crl")))

	old.Store(true)
	write("third.crl", w.CA)
	st.WantError(t, watcher.Look(t.Context()), "no route for submissions")
	old.Store(false)
	expect(4, 2)
}
