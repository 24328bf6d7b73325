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
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"k8s.io/klog/v2"

	"github.com/limelite-pki/limelite/internal/inquiry"
	"github.com/limelite-pki/limelite/internal/text"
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

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends the program at once.
	context.AfterFunc(ctx, stop)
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
2 could not run; 3 unknown or inconclusive.`,
		Example: `  limelite demo
  limelite update --policy policy https://example.com/revocations
  limelite check --host example.com`,
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	group(root, "To check certificates", updateCommand(), checkCommand(), statusCommand(), exportCommand())
	group(root, "To publish", initCommand(), publishCommand(), sealCommand(), serveCommand(), workerCommand(), cosignerCommand(), rotateCommand(), pruneCommand(), moveCommand(), joinCommand(), recoverCommand())
	group(root, "To co-sign, as a CA or a witness", keygenCommand(), cosignCommand(), witnessCommand(), resumeCommand())
	group(root, "To audit, or look into a log", auditCommand(), evidenceCommand(), proveCommand(), proofCommand(), inputsCommand(), revokedCommand(), mirrorCommand())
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
	if errors.Is(err, inquiry.ErrInconclusive) {
		return int(exitUnknown)
	}
	return int(exitRefused)
}

// oneLine makes an error safe to print. Errors quote files and servers.
func oneLine(err error) string {
	return text.Printable(strings.NewReplacer("\n\t", " ", "\n\n", "; ", "\n", "; ").Replace(strings.TrimSpace(err.Error())))
}
