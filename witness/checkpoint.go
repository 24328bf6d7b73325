package witness

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/logread/witnesses"
)

func (w *Witness) addCheckpoint(rw http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(http.MaxBytesReader(rw, r.Body, 256<<10))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		http.Error(rw, err.Error(), http.StatusRequestEntityTooLarge)
		return
	} else if err != nil {
		http.Error(rw, err.Error(), http.StatusBadRequest)
		return
	}
	req, err := witnesses.ParseRequest(body)
	var c *verify.Checkpoint
	if err == nil {
		c, err = verify.OpenCheckpoint(w.policy, req.Checkpoint)
	}
	switch {
	case errors.Is(err, verify.ErrUnknownLog):
		http.Error(rw, "unknown log", http.StatusNotFound)
	case errors.Is(err, verify.ErrSignature):
		http.Error(rw, "the checkpoint is not signed by the log", http.StatusForbidden)
	case err != nil:
		http.Error(rw, err.Error(), http.StatusBadRequest)
	case req.Consistency.N > c.N:
		http.Error(rw, "the old size is larger than the checkpoint", http.StatusBadRequest)
	default:
		if err := w.advance(r.Context(), rw, c, req.Consistency); err != nil {
			w.fail(rw, err)
		}
	}
}

// advance answers a request whose checkpoint is authentic.
func (w *Witness) advance(ctx context.Context, rw http.ResponseWriter, c *verify.Checkpoint, proof formats.Proof) error {
	l := w.logs[formats.Sum([]byte(c.Origin))]
	l.mu.Lock()
	defer l.mu.Unlock()
	old, err := w.base(ctx, l)
	if err != nil {
		return err
	}
	if proof.N != old.N {
		rw.Header().Set("Content-Type", "text/x.tlog.size")
		rw.WriteHeader(http.StatusConflict)
		fmt.Fprintln(rw, old.N)
		return nil
	}
	if !consistent(old, c.Tree, proof.Hashes) {
		w.config.Logger.Warn("refused a checkpoint that is not shown to extend the last", "log", c.Origin, "checkpoint", string(c.Data))
		http.Error(rw, "the checkpoint is not consistent with the last one cosigned", http.StatusUnprocessableEntity)
		return nil
	}
	signed, err := note.Sign(&note.Note{Text: c.Note.Text}, w.signers...)
	if err != nil {
		return err
	}
	cosignatures := signed[len(c.Note.Text+"\n"):]
	record := func() error { return durable.Write(l.path(), append(c.LogSigned(), cosignatures...), 0o644) }
	if err := durable.Step(ctx, "witnessed checkpoint", record); err != nil {
		return err
	}
	if !l.cosigned {
		// A key may be on a volume that cannot be written.
		if err := durable.Step(ctx, "key note", l.use.Begin); err != nil {
			w.config.Logger.Warn("could not note that the key has signed", "error", err)
		}
		l.cosigned = true
	}
	select {
	case l.grown <- struct{}{}:
	default:
	}
	rw.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = rw.Write(cosignatures)
	return nil
}

func consistent(old, next tlog.Tree, proof []tlog.Hash) bool {
	if old.N == 0 || old.N == next.N {
		return len(proof) == 0 && (old.N < next.N || old.Hash == next.Hash)
	}
	return tlog.CheckTree(proof, next.N, next.Hash, old.N, old.Hash) == nil
}

func (w *Witness) serveCheckpoint(rw http.ResponseWriter, r *http.Request) {
	var data []byte
	if id, err := formats.ParseDigest(r.PathValue("log")); err == nil && w.logs[id] != nil && id.String() == r.PathValue("log") {
		if data, _, err = w.logs[id].latest(); err != nil {
			w.fail(rw, err)
			return
		}
	}
	rw.Header().Set("Cache-Control", "no-cache")
	if data == nil {
		http.NotFound(rw, r)
		return
	}
	rw.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = rw.Write(data)
}

func (w *Witness) fail(rw http.ResponseWriter, err error) {
	w.config.Logger.Error("request failed", "error", err)
	if errors.Is(err, errLost) {
		http.Error(rw, errLost.Error()+": its own log says what to do", http.StatusServiceUnavailable)
		return
	}
	http.Error(rw, "the witness could not use its state", http.StatusInternalServerError)
}
