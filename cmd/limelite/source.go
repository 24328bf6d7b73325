package main

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/progress"
	store "github.com/limelite-pki/limelite/internal/logread/database"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/tools/inquiry"
)

// A trust is the flags that give a policy: its file, or a database that has one.
type trust struct {
	db         database
	policyPath string
}

func (t *trust) register(cmd *cobra.Command) {
	t.db.register(cmd)
	pathFlag(cmd, &t.policyPath, "policy", "the policy `file`, in place of a database")
}

// read returns the policy, and the database if it came from one.
func (t *trust) read() (*formats.Policy, *store.State, error) {
	if t.policyPath != "" {
		if t.db.dir != "" {
			return nil, nil, errors.New("give --db or --policy, and not both")
		}
		policy, _, err := datadir.ReadPolicy(t.policyPath)
		return policy, nil, err
	}
	state, err := t.db.load("give --policy, or " + firstUpdate)
	if err != nil {
		return nil, nil, err
	}
	return state.Policy, state, nil
}

// A logReader is the flags of a command whose arguments are [SOURCE] and one more.
type logReader struct {
	trust
	at      clock
	release uint64
	bars    *progress.Bars
}

const logReaderHelp = `

The policy and the source are the database's, unless --policy or SOURCE is given.`

func (r *logReader) register(cmd *cobra.Command) {
	r.trust.register(cmd)
	r.at.register(cmd)
	cmd.Args = cobra.RangeArgs(1, 2)
}

func (r *logReader) registerRelease(cmd *cobra.Command) {
	r.register(cmd)
	cmd.Flags().Uint64Var(&r.release, "release", 0, "the `number` of a sealed release (default: the latest)")
}

// open returns the log. The caller closes r.bars before it prints.
func (r *logReader) open(cmd *cobra.Command, args []string) (*inquiry.Log, error) {
	policy, state, err := r.read()
	if err != nil {
		return nil, err
	}
	r.bars = progress.New(cmd.ErrOrStderr())
	log := &inquiry.Log{Policy: policy, Now: r.at.now(), Progress: r.bars.Track}
	var location string
	for _, l := range policy.Logs {
		location = cmp.Or(location, l.URL)
	}
	if state != nil {
		location, log.Seen = state.Source, state.Bundle.Release
	}
	if len(args) == 2 {
		location = args[0]
	} else if location == "" {
		return nil, fmt.Errorf("the policy has no URL, so give a SOURCE before %s", args[0])
	}
	log.Source, err = public.Open(location, nil)
	return log, err
}

func (r *logReader) openRelease(cmd *cobra.Command, args []string) (*inquiry.Release, error) {
	if r.release == 0 && cmd.Flags().Changed("release") {
		return nil, errors.New("releases are numbered from 1")
	}
	log, err := r.open(cmd, args)
	if err != nil {
		return nil, err
	}
	release, err := log.Release(cmd.Context(), r.release)
	if err != nil {
		return nil, err
	}
	if release.Shortfall != nil {
		fmt.Fprintf(cmd.ErrOrStderr(), "warning: a client would refuse release %d: %s\n", release.Number, oneLine(release.Shortfall))
	}
	if r.release == 0 && release.Stale() {
		fmt.Fprintf(cmd.ErrOrStderr(), "warning: the latest release is stale: it is dated %s\n", release.Time.Format(time.RFC3339))
	}
	return release, nil
}
