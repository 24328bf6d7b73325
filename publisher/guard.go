package publisher

import (
	"context"

	"github.com/limelite-pki/limelite/internal/durable"
	"github.com/limelite-pki/limelite/internal/recovery"
	"github.com/limelite-pki/limelite/internal/verify"
)

// guard makes sure that the folder has all that the log ever signed. It comes
// between opening the log and its first use.
func (p *Publisher) guard(ctx context.Context) error {
	f := p.folder()
	if p.note = f.Note; p.bucket != nil && !p.config.Shared() {
		f.Save = p.uploadTo
	}
	return f.Check(ctx)
}

func (p *Publisher) folder() *recovery.Folder {
	note := recovery.NoteIn(p.opts.NoteDir, p.dir.Public(), p.config.Origin)
	return &recovery.Folder{Dir: p.dir.Public(), Origin: p.config.Origin, Policy: p.policy, Note: note, Client: p.opts.HTTPClient, Logger: p.opts.Logger}
}

// keepNote notes a checkpoint of the log outside the data folder. A note that
// lags only notices less, so a failure does not stop the release.
func (p *Publisher) keepNote(ctx context.Context, c *verify.Checkpoint) {
	if c.Tree == p.noted {
		return
	}
	p.noted = c.Tree
	if err := durable.Step(ctx, "note", func() error { return p.note.Write(c.LogSigned()) }); err != nil {
		p.opts.Logger.Warn("could not note the checkpoint outside the data folder, so an older backup may go unnoticed", "error", err)
	}
}
