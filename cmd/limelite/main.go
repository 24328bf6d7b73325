// Limelite publishes, co-signs, audits and checks certificate revocation
// filters. Run "limelite help" for its commands.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/spf13/cobra"
	"k8s.io/klog/v2"

	"github.com/limelite-pki/limelite/internal/base/heap"
	"github.com/limelite-pki/limelite/internal/tools/inquiry"
)

// An exitStatus is an error that ends the program with that status and no
// message: the command has printed its result already.
type exitStatus int

const (
	exitFound   exitStatus = 1 // revoked, misbehaviour, or a filter that does not match
	exitRefused exitStatus = 2 // could not run, or refused what it was given
	exitUnknown exitStatus = 3 // unknown or inconclusive
)

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

// A failure is an error that has a message, and a status other than exitRefused.
type failure struct {
	error
	status exitStatus
}

// failing gives err a status, if it is one of causes.
func failing(err error, status exitStatus, causes ...error) error {
	if slices.ContainsFunc(causes, func(cause error) bool { return errors.Is(err, cause) }) {
		return failure{err, status}
	}
	return err
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends the program at once.
	context.AfterFunc(ctx, stop)
	heap.Restrain()
	// Tessera logs through klog, which is global.
	klog.SetSlogLogger(slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn})))
	cobra.EnableCommandSorting = false
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

func rootCommand(stdin io.Reader, stdout, stderr io.Writer) *cobra.Command {
	root := &cobra.Command{
		Use:   "limelite",
		Short: "Certificate revocation filters that nobody has to take on trust",
		Long: `Limelite publishes certificate revocation filters that nobody has to take on trust.

Exit status: 0 good, clean or done; 1 revoked, or something does not hold;
2 could not run, or refused what it was given; 3 unknown or inconclusive.`,
		Example: `  limelite demo
  limelite update --policy policy https://example.com/revocations
  limelite check --host example.com`,
		Version:       thisBuild().String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("{{.Version}}\n")
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	group(root, "To check certificates", updateCommand(), checkCommand(), statusCommand(), exportCommand())
	group(root, "To publish", initCommand(), publishCommand(), sealCommand(), serveCommand(), workerCommand(), cosignerCommand(), rotateCommand(), upgradeCommand(), pruneCommand(), moveCommand(), joinCommand(), recoverCommand())
	group(root, "To co-sign, as a CA or a witness", keygenCommand(), cosignCommand(), witnessCommand(), resumeCommand())
	group(root, "To audit, or look into a log", auditCommand(), submitCommand(), evidenceCommand(), proveCommand(), proofCommand(), inputsCommand(), revokedCommand(), mirrorCommand())
	group(root, "Other commands", demoCommand(), filterCommand(), versionCommand())
	addHelp(root)
	return root
}

// run runs one command line and returns its exit status.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := rootCommand(stdin, stdout, stderr)
	root.SetArgs(args)
	err := root.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	if status, ok := errors.AsType[exitStatus](err); ok {
		return int(status)
	}
	fmt.Fprintln(stderr, "limelite:", oneLine(err))
	if f, ok := errors.AsType[failure](failing(err, exitUnknown, inquiry.ErrInconclusive)); ok {
		return int(f.status)
	}
	return int(exitRefused)
}
