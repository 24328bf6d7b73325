package publisher

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"time"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/logstore/logwriter"
	"github.com/limelite-pki/limelite/internal/logstore/retention"
	"github.com/limelite-pki/limelite/internal/logstore/storage"
	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/publish/inbox"
	"github.com/limelite-pki/limelite/internal/publish/ownlog"
	"github.com/limelite-pki/limelite/internal/publish/recovery"
)

// Options configure a Publisher.
type Options struct {
	// Signer is the log's key. Without it a Publisher can Preview, and count what
	// Prune would delete.
	Signer note.Signer

	// NextSigner, during a rotation of the log's key, signs beside Signer.
	NextSigner note.Signer

	// NoteDir, if set, is a folder outside the data folder and its backups. The
	// publisher notes each checkpoint there, and refuses a data folder that is
	// behind its note. Where too few witnesses answer to rule out an older
	// backup, it refuses one that has no note yet.
	NoteDir string

	// Standby, if set, makes Run leave its work for that long to a publisher in
	// another folder, with which it shares a log in Trillian and a bucket.
	Standby time.Duration

	HTTPClient *http.Client     // for witnesses; by default one with time limits
	Now        func() time.Time // time.Now by default
	Logger     *slog.Logger     // for progress; none by default

	// Progress, if set, is told how far each download has come. It must be safe
	// for concurrent use.
	Progress func(task string, done, total int64)
}

func (o Options) withDefaults() Options {
	o.HTTPClient, o.Logger = public.Client(o.HTTPClient), cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	if o.Now == nil {
		o.Now = time.Now
	}
	return o
}

// A Publisher works on one data folder. It is not safe for concurrent use.
type Publisher struct {
	opts    Options
	dir     datadir.Dir
	config  *config.Config
	policy  *formats.Policy
	formats []filter.Format

	log    logwriter.Log // nil without a signer
	store  logwriter.Store
	inbox  *inbox.Inbox
	source *public.Source
	bucket storage.Store // nil unless the config has one, and there is a signer

	note  recovery.Note
	noted tlog.Tree

	// meanwhile, if set, is called again and again while Seal waits, and may log
	// submitted inputs. It reports whether to stop waiting.
	meanwhile func(waited time.Duration, quorum bool) bool
}

// Open opens the data folder dir. With a signer, it keeps other publishers out
// of the folder until Close, and fails if the note, the witnesses or the bucket
// show that the folder is from an older backup. It reads the config and the policy once.
func Open(ctx context.Context, dir string, opts Options) (_ *Publisher, err error) {
	d := datadir.Dir(dir)
	p := &Publisher{opts: opts.withDefaults(), dir: d, store: logwriter.Store{Dir: d.Public()}, inbox: d.Inbox(), source: public.Folder(d.Public())}
	if p.config, err = config.Read(d); err != nil {
		return nil, err
	}
	if p.policy, _, err = datadir.ReadPolicy(d.PolicyPath()); err != nil {
		return nil, err
	}
	if p.retains() {
		if err := retention.Check(p.config.Retention.Duration, p.policy); err != nil {
			return nil, fmt.Errorf("%s: %w", d.ConfigPath(), err)
		}
	}
	if p.formats, err = p.config.FilterFormats(); err != nil {
		return nil, err
	}
	if opts.Signer == nil {
		return p, nil
	}
	signers, err := p.logKeys(opts)
	if err != nil {
		return nil, err
	}
	if p.bucket, err = p.openBucket(); err != nil {
		return nil, err
	}
	if p.log, err = ownlog.Open(ctx, d, p.config, signers...); err != nil {
		return nil, err
	}
	if err := p.guard(ctx); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	if err := p.useBucket(ctx); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

// logKeys returns the keys in opts. It keeps a process that read them before a
// rotation from signing checkpoints that the policy no longer accepts.
func (p *Publisher) logKeys(opts Options) ([]note.Signer, error) {
	if opts.Signer == nil {
		return nil, errReadOnly
	}
	signers := []note.Signer{opts.Signer}
	if opts.NextSigner != nil {
		signers = append(signers, opts.NextSigner)
	}
	for _, s := range signers {
		if s.Name() != p.config.Origin {
			return nil, fmt.Errorf("%s gives the origin %s, but the log's key is that of %s", p.dir.ConfigPath(), p.config.Origin, s.Name())
		}
	}
	held, lacked := 0, 0
	for _, l := range p.policy.Logs {
		switch {
		case l.Verifier.Name() != p.config.Origin:
		case slices.ContainsFunc(signers, func(s note.Signer) bool { return s.KeyHash() == l.Verifier.KeyHash() }):
			held++
		default:
			lacked++
		}
	}
	if held == 0 {
		return nil, fmt.Errorf("the signer is not the log's key, by %s: after a rotation, start again", p.dir.PolicyPath())
	}
	if lacked > 0 {
		p.opts.Logger.Warn("the policy has a key of the log that is not signing: after a rotation, start again")
	}
	return signers, nil
}

// Close lets another publisher open the folder.
func (p *Publisher) Close() error {
	if p.log == nil {
		return nil
	}
	return p.log.Close()
}

// Window returns how long the config allows cosigners.
func (p *Publisher) Window() time.Duration { return p.config.Window.Duration }

// ErrConflict is the error of Propose and Seal when another publisher has added to
// a log in Trillian meanwhile. Nothing is contradicted, and the call may be repeated.
var ErrConflict = logwriter.ErrConflict

var errReadOnly = errors.New("the publisher was opened without the log's key")

// checkpoint returns where the log stands. With the key, it first signs all that is logged.
func (p *Publisher) checkpoint(ctx context.Context) (*verify.Checkpoint, error) {
	if p.log == nil {
		return p.checkpointFile(ctx)
	}
	c, err := p.openCheckpoint(p.log.Checkpoint(ctx))
	if err == nil {
		p.keepNote(ctx, c)
	}
	return c, err
}

// checkpointFile returns the last checkpoint signed, and signs nothing.
func (p *Publisher) checkpointFile(ctx context.Context) (*verify.Checkpoint, error) {
	return p.openCheckpoint(p.source.File(ctx, public.CheckpointPath, public.MaxStatement))
}

func (p *Publisher) openCheckpoint(data []byte, err error) (*verify.Checkpoint, error) {
	if err != nil {
		return nil, err
	}
	c, err := verify.OpenCheckpoint(p.policy, data)
	if err != nil {
		return nil, fmt.Errorf("%s does not accept %s: %w", p.dir.PolicyPath(), p.source.Where(public.CheckpointPath), err)
	}
	return c, nil
}

func (p *Publisher) readHead(ctx context.Context) (*history.Head, error) {
	c, err := p.checkpoint(ctx)
	if err != nil {
		return nil, err
	}
	return history.ReadHead(ctx, p.source, c)
}
