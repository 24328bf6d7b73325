package publisher

import (
	"context"

	"github.com/limelite-pki/limelite/internal/retention"
	"github.com/limelite-pki/limelite/internal/storage"
)

// A Pruned is what Prune deleted from the public folder.
type Pruned struct {
	Blobs int    `json:"blobs"`
	Bytes int64  `json:"bytes"`
	First uint64 `json:"first_kept,omitempty"` // the release at which an audit now starts, if any blob went
}

// Retains reports whether the config has a retention.
func (p *Publisher) Retains() bool { return p.config.Retention.Duration > 0 }

// Prune deletes the blobs that only releases older than the config's retention
// need, from the public folder and the bucket. Without a retention it deletes
// none. A publisher that was opened without the log's key only counts them.
func (p *Publisher) Prune(ctx context.Context) (Pruned, error) {
	if !p.Retains() {
		return Pruned{}, nil
	}
	c, err := p.checkpoint(ctx)
	if err != nil {
		return Pruned{}, err
	}
	job := retention.Job{Source: p.source, Tree: c.Tree, Age: p.config.Retention.Duration, Now: p.opts.Now(), DryRun: p.log == nil}
	if p.bucket != nil {
		job.Store = p.bucket
		if _, err := job.Prune(ctx); err != nil {
			return Pruned{}, err
		}
	}
	job.Store = storage.Folder(p.dir.Public())
	result, err := job.Prune(ctx)
	return Pruned(result), err
}
