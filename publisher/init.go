package publisher

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"

	"golang.org/x/mod/sumdb/note"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/publish/ownlog"
	"github.com/limelite-pki/limelite/internal/publish/policyfile"
	"github.com/limelite-pki/limelite/internal/publish/recovery"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/keyfile"
)

// InitOptions describe a new data folder. Only Origin is needed.
type InitOptions struct {
	Origin   string // the log's name for good: by custom its URL without the scheme
	WebPKI   bool   // write a config that follows CCADB and the public CT logs
	Trillian string // keep the log in the Trillian at this loopback address

	// Coverage, if set, is that of every issuer. By default one that joins with a
	// CRL and no certificates is covered by its CRL, and any other by list.
	Coverage formats.Coverage

	Protect keyfile.Options // who can open the log's key

	// NoteDir is the one that Options will have. A log that is noted there from the
	// start can publish before its first witness is up.
	NoteDir string

	Logger *slog.Logger // for warnings; none by default
}

// Init makes the data folder dir, as limelite init does: a config, a policy, an
// encrypted key and an empty log. It overwrites nothing.
func Init(ctx context.Context, dir string, opts InitOptions) (err error) {
	d, protect := datadir.Dir(dir), keys.Options(opts.Protect)
	template := config.PrivatePKI
	if opts.WebPKI {
		template = config.WebPKI
	}
	if opts.Coverage != "" {
		if template, err = template.WithCoverage(opts.Coverage); err != nil {
			return err
		}
	}
	if opts.Trillian != "" {
		if template, err = template.WithTrillian(opts.Trillian); err != nil {
			return fmt.Errorf("%w: run init without --trillian, and then limelite move", err)
		}
	}
	if err := ownlog.Init(ctx, d, opts.Origin, template, protect); err != nil {
		return err
	}
	if err := noteNewLog(ctx, d, opts); err != nil {
		cmp.Or(opts.Logger, slog.New(slog.DiscardHandler)).Warn("could not note the log outside the data folder", "error", err)
	}
	if opts.Trillian != "" {
		if _, err := ownlog.MoveToTrillian(ctx, d, false, protect); err != nil {
			return fmt.Errorf("%s is made, but its log is not in Trillian yet, so run limelite move --to trillian: %w", d, err)
		}
	}
	return nil
}

func noteNewLog(ctx context.Context, d datadir.Dir, opts InitOptions) error {
	checkpoint, err := public.Folder(d.Public()).File(ctx, public.CheckpointPath, public.MaxStatement)
	if err != nil {
		return err
	}
	return recovery.NoteIn(opts.NoteDir, d.Public(), opts.Origin).Write(checkpoint)
}

// Upgrade makes the next release in the data folder dir follow the newest rules, and
// reports whether its policy asked for older ones. A log never goes back, and a
// verifier that lacks those rules stops at that release: upgrade them all first.
func Upgrade(ctx context.Context, dir string) (changed bool, _ error) {
	if _, err := config.Read(datadir.Dir(dir)); err != nil {
		return false, err
	}
	// The policy alone says so, and is replaced in one step.
	return policyfile.RequireRules(ctx, datadir.Dir(dir), rules.Newest().Version)
}

// ReadKeys decrypts the log's key in the data folder dir, for Options.Signer.
// During a rotation it also returns Options.NextSigner, which is otherwise nil.
func ReadKeys(dir string, protect keyfile.Options) (signer, next note.Signer, err error) {
	return ownlog.Signers(datadir.Dir(dir), keys.Options(protect))
}
