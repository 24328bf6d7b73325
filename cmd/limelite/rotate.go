package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/datadir"
	"github.com/limelite-pki/limelite/internal/keys"
)

func rotateCommand() *cobra.Command {
	var dir datadir.Dir
	var finish bool
	cmd := &cobra.Command{
		Use:   "rotate --dir D [--finish]",
		Short: "Replace the log's key",
		Long: `Make the log a new key, and add it to the policy. Both keys then sign each
checkpoint, so verifiers with the old policy go on working.

Once every witness, cosigner, client and auditor has the new policy, --finish
takes the old key out of the policy and deletes it.`,
		Example: "  limelite rotate --dir data   # then hand out data/policy\n  limelite rotate --dir data --finish",
		Args:    cobra.NoArgs,
	}
	dirFlag(cmd, &dir)
	cmd.Flags().BoolVar(&finish, "finish", false, "end the overlap, and delete the old key")
	protect := keyFlags(cmd, true)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		step, done := dir.RotateKey, "both keys sign from the next release: hand out %s, and restart a serve that publishes\n"
		if finish {
			step, done = dir.FinishRotation, "deleted the old key: verifiers trust it until they have the new %s\n"
		}
		if err := step(cmd.Context(), *protect); err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), done, dir.PolicyPath())
		return nil
	}
	return cmd
}

func cosignerRotateCommand() *cobra.Command {
	var dir datadir.Dir
	var finish bool
	cmd := &cobra.Command{
		Use:   "rotate --dir D (FILE.pub | --finish NAME)",
		Short: "Replace a cosigner's key",
		Long: `Give a cosigner a second key, which keygen made under the same name. It then
signs with both, by --key and --old-key, and counts once.

Once every verifier has the new policy, --finish takes out the old key.`,
		Example: "  limelite cosigner rotate --dir data ca2.key.pub\n  limelite cosigner rotate --dir data --finish example-ca",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if finish {
				if err := dir.Retire(cmd.Context(), args[0]); err != nil {
					return err
				}
				fmt.Fprintf(cmd.OutOrStdout(), "removed the old key of %s from %s\n", args[0], dir.PolicyPath())
				return nil
			}
			card, err := datadir.ReadCard(args[0])
			if err != nil {
				return err
			}
			if err := dir.Rotate(cmd.Context(), card); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "the %s %s has two keys: hand out %s\n", card.Role, card.Name, dir.PolicyPath())
			return nil
		},
	}
	dirFlag(cmd, &dir)
	cmd.Flags().BoolVar(&finish, "finish", false, "end the overlap of the cosigner named")
	return cmd
}

// An oldKey is the --old-key flag of a command that co-signs.
type oldKey struct{ path string }

func oldKeyFlag(cmd *cobra.Command) *oldKey {
	o := new(oldKey)
	pathFlag(cmd, &o.path, "old-key", "during a rotation, the key `file` that is being replaced")
	return o
}

// read returns the old key, which is zero without the flag, and the files of
// both that and the key at keyPath.
func (o *oldKey) read(keyPath string, role formats.Role, protect *keys.Options) (keys.Key, []string, error) {
	if o.path == "" {
		return keys.Key{}, []string{keyPath}, nil
	}
	k, err := readCosignerKey(o.path, role, protect)
	return k, []string{keyPath, o.path}, err
}

// newCosigner returns the cosigner of config, whose key is from keyPath.
func (o *oldKey) newCosigner(config cosign.Config, keyPath string, role formats.Role, protect *keys.Options) (*cosign.Cosigner, error) {
	old, files, err := o.read(keyPath, role, protect)
	if err != nil {
		return nil, err
	}
	config.OldKey, config.KeyFiles = old.BLS, files
	return cosign.New(config)
}
