package publisher

import (
	"bytes"
	"context"
	"fmt"

	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/publish/recovery"
)

// guard makes sure that the folder has all that the log ever signed. It comes
// between opening the log and its first use.
func (p *Publisher) guard(ctx context.Context) error {
	f := p.folder()
	if p.note = f.Note; p.bucket != nil {
		f.Save = p.uploadTo
	}
	if !p.config.Shared() {
		return f.Check(ctx)
	}
	// A log that others add to is caught up first, so that it is Trillian whose age
	// is in question, and not the folder.
	before, err := p.log.Checkpoint(ctx)
	if err != nil {
		return err
	}
	if err = f.Check(ctx); err == nil {
		return nil
	}
	text, _, _ := bytes.Cut(before, []byte("\n\n"))
	if now, _ := p.log.Checkpoint(ctx); now != nil && !bytes.HasPrefix(now, text) {
		return ErrConflict
	}
	return fmt.Errorf("checking the log that Trillian holds: %w", err)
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
