package submit

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/promise"
	"github.com/limelite-pki/limelite/internal/sources/files"
)

// A Watcher submits each of a CA's current CRLs that the log's last release lacks.
type Watcher struct {
	Server
	Source  *public.Source
	Issuers []formats.Issuer // no other's CRL leaves the machine
	Paths   []string
	Dir     string // gets the receipts
	Logger  *slog.Logger

	stamp   formats.Digest // of the paths when they were read
	waiting []*promise.Input
	tried   formats.Ref // the last release, when all that waited had been dealt with
}

// Run looks at the given interval until ctx ends. It logs a failure once, and waits
// longer while that lasts.
func (w *Watcher) Run(ctx context.Context, interval time.Duration) {
	var lastErr string
	for wait := interval; ; {
		start := time.Now()
		switch err := w.Look(ctx); {
		case ctx.Err() != nil:
			return
		case err != nil:
			if err.Error() != lastErr {
				w.Logger.Warn("not submitting the CA's CRLs", "error", err)
			}
			lastErr, wait = err.Error(), min(2*wait, 8*interval)
		default:
			// Large records are looked at less often.
			lastErr, wait = "", max(interval, min(10*time.Since(start), 8*interval))
		}
		if durable.Sleep(ctx, wait) != nil {
			return
		}
	}
}

// Look submits what is due. It reads the CA's files only if they have changed.
func (w *Watcher) Look(ctx context.Context) error {
	if stamp := stampOf(w.Paths); stamp != w.stamp {
		set, err := files.Read(ctx, w.Paths...)
		if err != nil {
			return err
		}
		w.stamp, w.waiting, w.tried = stamp, current(set.CRLs), formats.Ref{}
	}
	w.waiting = slices.DeleteFunc(w.waiting, func(in *promise.Input) bool {
		_, err := os.Stat(w.path(in))
		return err == nil || w.Now().After(in.Until)
	})
	if len(w.waiting) == 0 {
		return nil
	}
	last, err := w.lastRelease(ctx)
	if err != nil || last == nil || last.Ref() == w.tried {
		return err
	}
	lacking, err := w.lacking(ctx, last)
	if err != nil {
		return err
	}
	for _, in := range lacking {
		if err := w.submit(ctx, in); err != nil {
			return err
		}
	}
	w.tried = last.Ref()
	return nil
}

// submit keeps the receipt for an input. One that is refused for what it is waits for
// the next release, and does not hold up the others.
func (w *Watcher) submit(ctx context.Context, in *promise.Input) error {
	r, file, err := w.Submit(ctx, in, 0)
	refused, ok := errors.AsType[*refusal](err)
	if in.Ref.Size > promise.MaxInput || ok && !refused.brief && (refused.status == http.StatusUnprocessableEntity || refused.status == http.StatusTooManyRequests) {
		w.Logger.Warn("a CRL was not taken", "error", err)
		return nil
	}
	if err == nil {
		err = durable.Write(w.path(in), file, 0o644)
	}
	if err == nil {
		w.Logger.Info("submitted a CRL", "receipt", w.path(in), "from", r.Time)
	}
	return err
}

func (w *Watcher) path(in *promise.Input) string {
	return filepath.Join(w.Dir, fmt.Sprintf("%s-%.16s.receipt", in.CRL.ThisUpdate.UTC().Format("20060102T150405Z"), in.Ref.Digest))
}

// lastRelease returns the log's last release, sealed or not, or nil.
func (w *Watcher) lastRelease(ctx context.Context) (*formats.Release, error) {
	data, err := w.Source.File(ctx, public.CheckpointPath, public.MaxStatement)
	if err != nil {
		return nil, err
	}
	checkpoint, err := verify.OpenCheckpoint(w.Policy, data)
	if err != nil {
		return nil, err
	}
	h, err := history.ReadHead(ctx, w.Source, checkpoint)
	if err != nil {
		return nil, err
	}
	return h.Last, nil
}

// lacking returns the waiting CRLs that have the name of one of the CA's issuers in r,
// and that r does not hold.
func (w *Watcher) lacking(ctx context.Context, r *formats.Release) ([]*promise.Input, error) {
	table, err := blob.Parse(ctx, w.Source, r.Issuers.Full, formats.ParseIssuers)
	if err != nil {
		return nil, err
	}
	inputs, err := derive.LoadSome(ctx, w.Source, r, func(issuer formats.Issuer) bool { return slices.Contains(w.Issuers, issuer) })
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(slices.Clone(w.waiting), func(in *promise.Input) bool {
		mine := false
		for _, issuer := range in.Issuers(table) {
			if m := inputs.ByIssuer[issuer]; m != nil {
				if mine = true; slices.Contains(m.CRLs, in.Ref) {
					return true
				}
			}
		}
		return !mine
	}), nil
}

// current returns the CRLs of which no later one has the same scope and signer.
func current(crls []*pki.CRL) (inputs []*promise.Input) {
	for _, c := range crls {
		if slices.ContainsFunc(crls, func(d *pki.CRL) bool { return d.Follows(c) }) {
			continue
		}
		if in, err := promise.ParseInput(c.DER()); err == nil {
			inputs = append(inputs, in)
		}
	}
	return inputs
}

// stampOf sums up the names, sizes and times of the files in paths. One that cannot be
// read is left for files.Read to report.
func stampOf(paths []string) formats.Digest {
	h := sha256.New()
	for _, root := range paths {
		if target, err := filepath.EvalSymlinks(root); err == nil {
			root = target
		}
		_ = filepath.WalkDir(root, func(path string, _ fs.DirEntry, _ error) error {
			if info, err := os.Stat(path); err == nil {
				fmt.Fprintln(h, path, info.Size(), info.ModTime().UnixNano())
			}
			return nil
		})
	}
	return formats.Digest(h.Sum(nil))
}
