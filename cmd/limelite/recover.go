package main

import (
	"errors"
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logstore/storage"
	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/publish/recovery"
)

func recoverCommand() *cobra.Command {
	var dir datadir.Dir
	var vouch, asJSON bool
	cmd := &cobra.Command{
		Use:   "recover --dir D [COPY...]",
		Short: "Bring a data folder from an older backup up to a copy of its log",
		Long: `Bring a data folder up to the longest log that the copies hold, so that publishing
goes on without a fork. A copy is a URL or a folder: a mirror, a CDN, or what was
served. The config's bucket and the folder itself are tried too. Each file is
checked against the log's signature. No key is needed, and nothing is signed.

It then asks the witnesses whether the log went further. The exit status is 1 if it
did, or has forked, and 3 if that cannot be ruled out. If no copy has the lost
entries, the log cannot go on: start a new one under another origin.`,
		Example: "  limelite recover --dir data https://mirror.example/revocations",
	}
	dirFlag(cmd, &dir)
	jsonFlag(cmd, &asJSON)
	cmd.Flags().BoolVar(&vouch, "vouch", false, "give your word that the log went no further, where too few witnesses can say")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		settings, err := config.Read(dir)
		if err != nil {
			return err
		}
		f := recovery.Folder{
			Dir: dir.Public(), Origin: settings.Origin, Note: recovery.NoteIn(noteDir(), dir.Public(), settings.Origin),
			Tree: settings.Trillian.Tree, Client: public.Client(nil), Logger: logger(cmd.ErrOrStderr(), false),
		}
		if f.Policy, _, err = datadir.ReadPolicy(dir.PolicyPath()); err != nil {
			return err
		}
		copies, err := openCopies(args, settings.Bucket)
		if err != nil {
			return err
		}
		r, err := f.Restore(cmd.Context(), copies, vouch)
		if r != nil && asJSON {
			err = errors.Join(err, printJSON(cmd.OutOrStdout(), r))
		} else if r != nil {
			fmt.Fprintf(cmd.OutOrStdout(), "%s has the log as far as release %d, at size %d (%s written, %s in no copy)\n",
				dir, r.Release, r.Entries, count(r.Files, "file"), count(r.Missing, "blob"))
		}
		return failing(failing(err, exitUnknown, recovery.ErrUnsure), exitFound, recovery.ErrStale, public.ErrFork)
	}
	return cmd
}

func openCopies(locations []string, bucket config.BucketConfig) (copies []*public.Source, _ error) {
	for _, location := range locations {
		source, err := public.Open(location, nil)
		if err != nil {
			return nil, err
		}
		copies = append(copies, source)
	}
	if bucket.URL == "" {
		return copies, nil
	}
	store, err := storage.OpenBucket(bucket.URL, bucket.Region)
	if err != nil {
		return nil, err
	}
	return append(copies, public.InStore(store)), nil
}

// noteDir returns where publishers note their last checkpoints: beside the
// default identity. It is empty for a user without a config folder.
func noteDir() string {
	identity, err := keys.Options{}.DefaultIdentity()
	if err != nil {
		return ""
	}
	return filepath.Join(filepath.Dir(identity), "logs")
}
