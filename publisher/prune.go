package publisher

import (
	"context"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/internal/logstore/retention"
	"github.com/limelite-pki/limelite/internal/logstore/storage"
)

// A Pruned is what Prune deleted from the public folder.
type Pruned struct {
	Blobs int    `json:"blobs"`
	Bytes int64  `json:"bytes"`
	First uint64 `json:"first_kept,omitempty"` // the release at which an audit now starts, if any blob went
}

func (p *Publisher) retains() bool { return p.config.Retention.Duration > 0 }

func (p *Publisher) pruneJob(store storage.Store, tree tlog.Tree) retention.Job {
	return retention.Job{Store: store, Source: p.source, Tree: tree, Age: p.config.Retention.Duration, Now: p.opts.Now()}
}

// Prune deletes the blobs that only releases older than the config's retention
// need, from the public folder and the bucket. Without a retention it deletes
// none. A publisher that was opened without the log's key only counts them.
func (p *Publisher) Prune(ctx context.Context) (Pruned, error) {
	if !p.retains() {
		return Pruned{}, nil
	}
	c, err := p.checkpoint(ctx)
	if err != nil {
		return Pruned{}, err
	}
	if p.bucket != nil {
		job := p.pruneJob(p.bucket, c.Tree)
		if p.config.Shared() {
			job.Latest = func() (tlog.Tree, error) {
				now, err := p.checkpoint(ctx)
				if err == nil {
					c = now
				}
				return c.Tree, err
			}
		}
		if _, err := job.Prune(ctx); err != nil {
			return Pruned{}, err
		}
	}
	job := p.pruneJob(storage.Folder(p.dir.Public()), c.Tree)
	job.DryRun = p.log == nil
	result, err := job.Prune(ctx)
	return Pruned(result), err
}
