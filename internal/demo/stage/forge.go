package stage

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/logstore/logwriter"
	"github.com/limelite-pki/limelite/internal/publish/assemble"
	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/derive"
)

// A Forgery is a release made with the log's key and none of the publisher's
// checks. It need not be a lie: it also makes inputs that files cannot.
type Forgery struct {
	// Inputs may change the inputs, which start as those of the last release.
	Inputs func(in *derive.Inputs, blobs *blob.Staged) error

	// Release may change the finished release.
	Release func(r *formats.Release, blobs *blob.Staged) error

	Unlogged  []formats.Leaf // to leave out of the log
	Uncarried bool           // leave what is carried as Inputs has it, and do not derive it
	Rules     uint64         // the log's by default

	at         time.Time // now by default
	parameters []byte
	noDeltas   bool
}

// Forge logs a forgery, lets each cosigner look once, and seals it.
func (s *Stage) Forge(ctx context.Context, f Forgery) (*Round, error) {
	if err := s.WithLog(ctx, func(log logwriter.Log) error { return s.forge(ctx, log, f) }); err != nil {
		return nil, err
	}
	return s.Finish(ctx)
}

// Append stores a blob and logs its leaf, whatever it is.
func (s *Stage) Append(ctx context.Context, kind formats.Kind, blob []byte) error {
	if err := (logwriter.Store{Dir: s.Data.Public()}).PutBlob(blob); err != nil {
		return err
	}
	return s.AppendEntries(ctx, formats.Leaf{Kind: kind, Ref: formats.RefOf(blob)}.Marshal())
}

// AppendEntries logs entries, which need not be leaves.
func (s *Stage) AppendEntries(ctx context.Context, entries ...[]byte) error {
	return s.WithLog(ctx, func(log logwriter.Log) error {
		data, err := log.Checkpoint(ctx)
		if err != nil {
			return err
		}
		c, err := verify.ReadCheckpoint(data)
		if err != nil {
			return err
		}
		return log.Append(ctx, c.N, entries...)
	})
}

// Fork copies the publisher into the folder dir, and starts a server for the
// copy. The two share a key and a past, and no cosigners.
func (s *Stage) Fork(ctx context.Context, dir string) (*Stage, error) {
	f := &Stage{Dir: dir, Data: datadir.Dir(filepath.Join(dir, "publisher")), Signer: s.Signer, protect: s.protect}
	f.SetTime(s.Now())
	if err := os.CopyFS(string(f.Data), os.DirFS(string(s.Data))); err != nil {
		return nil, err
	}
	return f, f.start(ctx)
}

// WithLog lends the writing end of the log.
func (s *Stage) WithLog(ctx context.Context, use func(logwriter.Log) error) error {
	log, err := logwriter.Open(ctx, s.Data.Public(), s.Signer)
	if err != nil {
		return err
	}
	if err = use(log); err == nil {
		_, err = log.Checkpoint(ctx)
	}
	return errors.Join(err, log.Close())
}

// Head returns where the log stands.
func (s *Stage) Head(ctx context.Context) (*history.Head, error) {
	policy, _, err := datadir.ReadPolicy(s.Data.PolicyPath())
	if err != nil {
		return nil, err
	}
	source := public.Folder(s.Data.Public())
	data, err := source.File(ctx, public.CheckpointPath, public.MaxStatement)
	if err != nil {
		return nil, err
	}
	c, err := verify.OpenCheckpoint(policy, data)
	if err != nil {
		return nil, err
	}
	return history.ReadHead(ctx, source, c)
}

func (s *Stage) forge(ctx context.Context, log logwriter.Log, f Forgery) error {
	c, err1 := config.Read(s.Data)
	policy, _, err2 := datadir.ReadPolicy(s.Data.PolicyPath())
	h, err := s.Head(ctx)
	if err := errors.Join(err1, err2, err); err != nil {
		return err
	}
	set, err := rules.Next(policy, h.Last)
	if f.Rules != 0 {
		set, err = rules.For(&formats.Release{Rules: f.Rules})
	}
	if err != nil {
		return err
	}
	d := assemble.NewDraft(public.Folder(s.Data.Public()), c.Origin, set, cmp.Or(f.at, s.Now()))
	in := derive.NoInputs()
	logged := slices.Clone(f.Unlogged)
	if h.Last != nil {
		if in, err = derive.Load(ctx, d.Blobs, h.Last); err != nil {
			return err
		}
		logged, in.Removed = append(logged, in.Leaves(h.Last)...), nil
	}
	if f.Inputs != nil {
		if err := f.Inputs(in, d.Blobs); err != nil {
			return err
		}
	}
	for issuer := range in.ByIssuer { // which may have returned
		delete(in.Parked, issuer)
	}
	if err := d.Judge(ctx, in.Inputs, in.ByIssuer); err != nil {
		return err
	}
	if !f.Uncarried {
		if _, err := d.Carry(ctx, h.Sealed); err != nil {
			return err
		}
	}
	settings := assemble.Settings{Channels: c.Channels, Formats: s.Formats, Roster: assemble.Roster(policy), Deltas: !f.noDeltas, Parameters: f.parameters}
	if settings.Formats == nil {
		settings.Formats = []filter.Format{cascade.Format{}, clubcard.Format{}}
	}
	if err := d.Build(ctx, h, settings); err != nil {
		return err
	}
	if f.Release != nil {
		if err := f.Release(d.Release, d.Blobs); err != nil {
			return err
		}
	}
	return d.Log(ctx, log, h, logwriter.Store{Dir: s.Data.Public()}, s.Data.Inbox(), logged)
}
