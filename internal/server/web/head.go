package web

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
)

// A head is the state of the three files that change: the policy, the
// checkpoint and the latest bundle.
type head struct {
	policy       *formats.Policy
	policyText   []byte
	policyDigest formats.Digest
	origin, url  string // the URL is the policy's, if it has one

	checkpoint *verify.Checkpoint // nil if it cannot be verified
	logErr     error
	bundle     *formats.Bundle // what clients get, or nil
	bundleErr  error           // nil if there is just none yet

	last   *formats.Release // nil in an empty log
	sealed uint64           // the number of the last sealed release
}

type headKey struct{ policy, checkpoint, bundle formats.Digest }

// A judgedKey names a bundle as one policy sees it.
type judgedKey struct{ policy, bundle formats.Digest }

func (h *head) incomplete() bool { return h.logErr != nil || h.bundleErr != nil }

func (h *head) judged(b *formats.Bundle) judgedKey {
	return judgedKey{h.policyDigest, formats.Sum(b.Marshal())}
}

// current returns the release that clients get, else the last, else nil.
func (h *head) current() *formats.Release {
	if h.bundle != nil {
		return h.bundle.Release
	}
	return h.last
}

func (s *site) readHead(ctx context.Context) (*head, error) {
	policy, err := os.ReadFile(s.dir.PolicyPath())
	if err != nil {
		return nil, err
	}
	// The bundle comes first, so that it is never ahead of the checkpoint.
	bundle, bundleErr := s.source.File(ctx, public.LatestBundlePath, public.MaxStatement)
	checkpoint, logErr := s.source.File(ctx, public.CheckpointPath, public.MaxStatement)
	key := headKey{formats.Sum(policy), formats.Sum(checkpoint), formats.Sum(bundle)}
	return s.heads.get(key, func() (_ *head, err error) {
		h := &head{policyText: policy, policyDigest: key.policy, logErr: logErr, bundleErr: bundleErr}
		if h.policy, err = formats.ParsePolicy(policy); err != nil {
			return nil, fmt.Errorf("the publisher's policy: %w", err)
		}
		if h.bundleErr == nil {
			if h.bundle, h.bundleErr = formats.ParseBundle(bundle); h.bundleErr == nil {
				h.last, h.sealed = h.bundle.Release, h.bundle.Release.Number
			}
		}
		if h.logErr == nil {
			h.logErr = h.readLog(ctx, s.source, checkpoint)
		}
		if errors.Is(h.bundleErr, fs.ErrNotExist) && h.sealed == 0 {
			h.bundleErr = nil
		}
		for _, l := range h.policy.Logs {
			if h.origin = cmp.Or(h.origin, l.Verifier.Name()); h.origin == l.Verifier.Name() {
				h.url = cmp.Or(h.url, l.URL)
			}
		}
		return h, nil
	})
}

func (h *head) readLog(ctx context.Context, source *public.Source, checkpoint []byte) (err error) {
	if h.checkpoint, err = verify.OpenCheckpoint(h.policy, checkpoint); err != nil {
		return err
	}
	h.origin = h.checkpoint.Origin
	log, err := history.ReadHead(ctx, source, h.checkpoint)
	if err != nil {
		return err
	}
	if h.bundle != nil && (log.Sealed == nil || log.Sealed.Number < h.sealed) {
		return fmt.Errorf("the log's checkpoint is older than the bundle of release %d", h.sealed)
	}
	if h.last = log.Last; log.Sealed != nil {
		h.sealed = log.Sealed.Number
	}
	return nil
}

// An entry is a release, and whether the log has its seal.
type entry struct {
	*formats.Release
	Sealed bool
}

// maxWalk bounds the releases that a visit passes on its way to one.
const maxWalk = 1024

// releasesFrom returns up to count releases from number top down, and what stopped it
// early. Only sealed releases have a bundle, so it starts from the nearest of
// those, and follows each release to the one before.
func (s *site) releasesFrom(v *visit, top uint64, count int) (entries []entry, err error) {
	at := entry{v.last, v.last.Number == v.sealed}
	for n := top; n < at.Number; n++ {
		if b, err := history.Numbered(v.ctx, s.source, n); err == nil {
			at = entry{b.Release, true}
		} else if n-top == maxWalk {
			return nil, fmt.Errorf("none of the %d releases after release %d has a bundle to find it by", maxWalk, top)
		}
	}
	for r, err := range history.Before(v.ctx, s.source, at.Release, 0) {
		if err != nil {
			n := at.Number - 1
			if _, lost := history.Numbered(v.ctx, s.source, n); lost != nil || n > top {
				return entries, fmt.Errorf("release %d cannot be read: %w", n, err)
			}
			rest, err := s.releasesFrom(v, n, count-len(entries))
			return append(entries, rest...), err
		}
		if r != at.Release {
			at = entry{r, at.BaseNumber == r.Number}
		}
		if at.Number <= top {
			entries = append(entries, at)
		}
		if len(entries) == count {
			break
		}
	}
	return entries, nil
}
