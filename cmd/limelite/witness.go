package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/keyfile"
	"github.com/limelite-pki/limelite/witness"
)

func witnessCommand() *cobra.Command {
	var (
		config              witness.Config
		keyPath, policyPath string
		at                  clock
	)
	cmd := &cobra.Command{
		Use:   "witness --key FILE --policy FILE --state DIR [--listen ADDR] [URL]",
		Short: "Witness a log's checkpoints, and co-sign its releases",
		Long: `Cosign the checkpoints of the policy's logs, by c2sp.org/tlog-witness.

Given the URL of a log's server, as an argument or on the policy's log line, also
check and sign that log's releases, and keep their inputs in the state folder.`,
		Example: "  limelite witness --key witness.key --policy policy --state witness/ https://example.com/revocations",
		Args:    cobra.MaximumNArgs(1),
	}
	pathFlag(cmd, &keyPath, "key", "the key `file` that keygen made")
	pathFlag(cmd, &policyPath, "policy", "the policy `file` that names the logs")
	pathFlag(cmd, &config.StateDir, "state", "the `folder` that remembers what was signed")
	require(cmd, "key", "policy", "state")
	listen := listenFlags(cmd, "127.0.0.1:7380")
	cmd.Flags().BoolVar(&config.KeepShards, "keep-shards", false, "keep the universe too, and not only the signed inputs")
	at.register(cmd)
	rotating := oldKeyFlag(cmd)
	protect := keyFlags(cmd, false)

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if config.Policy, _, err = datadir.ReadPolicy(policyPath); err != nil {
			return err
		}
		config.Now, config.Logger, config.Sources = at.now, logger(cmd.ErrOrStderr(), true), map[string]string{}
		for _, l := range config.Policy.Logs {
			if len(args) > 0 {
				config.Sources[l.Verifier.Name()] = args[0]
			} else if l.URL == "" {
				config.Logger.Warn("no URL for this log, so its releases will not be signed", "log", l.Verifier.Name())
			}
		}
		if len(config.Sources) > 1 {
			return errors.New("the policy has several logs: put each one's URL on its log line")
		}
		key, err := keyfile.Read(keyPath, formats.RoleWitness, keyfile.Options(*protect))
		if err != nil {
			return err
		}
		config.Signer, config.ReleaseSigner = key.Checkpoints, key.Releases
		old, files, err := rotating.read(keyPath, formats.RoleWitness, protect)
		if err != nil {
			return err
		}
		config.OldSigner, config.OldReleaseSigner = old.Checkpoints, old.Releases
		config.KeyFiles = files
		w, err := witness.Open(config)
		if err != nil {
			return err
		}
		defer w.Close()
		server, err := listen.start(cmd.Context(), w, byMethod, config.Logger)
		if err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "witness %s is listening at %s\n", key.Name, server.URL)
		return serveBeside(cmd.Context(), server, func(ctx context.Context) { w.Run(ctx, 5*time.Second) })
	}
	return cmd
}
