package main

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/keyfile"
)

func cosignCommand() *cobra.Command {
	var (
		config              cosign.Config
		ca                  cosign.CA
		keyPath, policyPath string
		at                  clock
		owner               listIssuer
		watch, asJSON       bool
		interval, wait      time.Duration
	)
	cmd := &cobra.Command{
		Use:   "cosign --key FILE --policy FILE --state DIR [--watch] SOURCE PATH...",
		Short: "As a CA, check a release against your own records and sign it",
		Long: `Check the log's open release against a CA's own records, and sign it if every
answer is right. The paths hold the CA's certificates, CRLs and lists such as
index.txt. The policy says which issuers the key speaks for.

The exit status is 0 if it signed or had nothing to sign, and 1 if it refused.`,
		Example: "  limelite cosign --key ca.key --policy policy --state cosign/ --watch https://example.com/revocations /srv/pki",
		Args:    cobra.MinimumNArgs(2),
	}
	pathFlag(cmd, &keyPath, "key", "the key `file` that keygen made")
	pathFlag(cmd, &policyPath, "policy", "the policy `file`")
	pathFlag(cmd, &config.StateDir, "state", "the `folder` that remembers what was signed")
	require(cmd, "key", "policy", "state")
	f := cmd.Flags()
	f.StringVar(&config.Submit, "submit", "", "the `URL` of limelite serve, if SOURCE is a folder or a mirror")
	f.BoolVar(&watch, "watch", false, "keep running, sign each release, submit new CRLs, and log to standard error")
	durationFlag(cmd, &wait, "wait", 0, "without --watch, how long to wait for a release to sign")
	durationFlag(cmd, &interval, "interval", 5*time.Second, "the time between looks at the log")
	durationFlag(cmd, &ca.MaxLag, "max-lag", 24*time.Hour, "how long a release may lack a revocation that is newer than its CRL")
	durationFlag(cmd, &ca.MaxCRLAge, "max-crl-age", 0, "refuse a release that counts an older CRL as fresh (default: until its nextUpdate)")
	at.register(cmd)
	owner.register(cmd)
	jsonFlag(cmd, &asJSON)
	rotating := oldKeyFlag(cmd)
	protect := keyFlags(cmd, false)

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if interval <= 0 || ca.MaxLag <= 0 {
			return errors.New("--interval and --max-lag must be above zero")
		}
		if watch && (asJSON || wait > 0) {
			return errors.New("--json and --wait are for one release, and do not go with --watch")
		}
		config.Source, ca.Paths = args[0], args[1:]
		for _, path := range ca.Paths {
			if _, err := os.Stat(path); err != nil {
				return err
			}
		}
		if config.Policy, _, err = datadir.ReadPolicy(policyPath); err != nil {
			return err
		}
		key, err := keyfile.Read(keyPath, formats.RoleCA, keyfile.Options(*protect))
		if err != nil {
			return err
		}
		self := config.Policy.Cosigner(key.Releases.Public().Bytes())
		if self == nil || self.Role != formats.RoleCA {
			return fmt.Errorf("%s does not have %s as a CA: use the policy that the publisher made after enrolling it", policyPath, keyPath)
		}
		if ca.ListIssuer, err = owner.read(cmd); err != nil {
			return err
		}
		ca.Issuers, ca.Anchors, ca.Logger = self.Issuers, config.Policy.Anchors, logger(cmd.ErrOrStderr(), watch)
		config.Signer, config.Check, config.Now, config.Logger = key.Releases, ca.Check, at.now, ca.Logger
		c, err := rotating.newCosigner(config, keyPath, formats.RoleCA, protect)
		if err != nil {
			return err
		}
		if watch {
			stop, err := watchCRLs(cmd.Context(), config, ca, interval)
			if err != nil {
				return err
			}
			defer stop()
			c.Run(cmd.Context(), interval, nil)
			return nil
		}
		return cosignOnce(cmd, c, min(interval, time.Second), wait, asJSON)
	}
	return cmd
}

func cosignOnce(cmd *cobra.Command, c *cosign.Cosigner, interval, wait time.Duration, asJSON bool) error {
	deadline := time.Now().Add(wait)
	result, err := c.Poll(cmd.Context())
	for err == nil && result.Outcome == cosign.Idle && time.Now().Before(deadline) {
		if err = durable.Sleep(cmd.Context(), interval); err == nil {
			result, err = c.Poll(cmd.Context())
		}
	}
	var status error
	if refusal, ok := errors.AsType[*cosign.Refusal](err); ok {
		result, status = cosign.Result{Outcome: "refused", Release: refusal.Release, Detail: oneLine(errors.New(refusal.Why))}, exitFound
	} else if err != nil {
		return err
	}
	switch out := cmd.OutOrStdout(); {
	case asJSON:
		if err := printJSON(out, result); err != nil {
			return err
		}
	case result.Outcome == cosign.Signed:
		fmt.Fprintf(out, "signed release %d\n", result.Release)
	case result.Outcome == cosign.Idle:
		fmt.Fprintln(out, "nothing to sign:", result.Detail)
	default:
		fmt.Fprintf(out, "refused release %d: %s\n", result.Release, result.Detail)
	}
	return status
}
