package io.flashfleet.agent.admin;

import io.flashfleet.migration.DiskHost;
import io.flashfleet.migration.ReopenOptions;
import io.flashfleet.migration.TakeoverOptions;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.AgentStatus;
import io.flashfleet.v1.AttachDiskRequest;
import io.flashfleet.v1.CancelMigrationResponse;
import io.flashfleet.v1.CheckImageRootsRequest;
import io.flashfleet.v1.CheckImageRootsResponse;
import io.flashfleet.v1.DetachDiskRequest;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.DiskRequest;
import io.flashfleet.v1.DrainProgress;
import io.flashfleet.v1.ExpectDiskRequest;
import io.flashfleet.v1.GetStatusRequest;
import io.flashfleet.v1.ListDisksRequest;
import io.flashfleet.v1.ListDisksResponse;
import io.flashfleet.v1.ListMigrationsRequest;
import io.flashfleet.v1.ListMigrationsResponse;
import io.flashfleet.v1.MoveDiskRequest;
import io.flashfleet.v1.MoveDiskResponse;
import io.flashfleet.v1.ReleaseDiskResponse;
import io.flashfleet.v1.ReopenDiskRequest;
import io.flashfleet.v1.ResizeDiskRequest;
import io.flashfleet.v1.SetDiskOptionsRequest;
import io.flashfleet.v1.SetMigrationRateRequest;
import io.flashfleet.v1.SetMigrationRateResponse;
import io.flashfleet.v1.SnapshotDiskRequest;
import io.flashfleet.v1.TakeOverDiskRequest;
import io.grpc.stub.StreamObserver;

/** The gRPC service for operators and hooks. It passes their calls to a {@link DiskHost}. */
public final class AdminService extends AdminGrpc.AdminImplBase {
  private final DiskHost host;
  private final HostView view;

  public AdminService(DiskHost host, HostView view) {
    this.host = host;
    this.view = view;
  }

  @Override
  public void getStatus(GetStatusRequest request, StreamObserver<AgentStatus> caller) {
    Replies.answer(caller, view::status);
  }

  @Override
  public void listDisks(ListDisksRequest request, StreamObserver<ListDisksResponse> caller) {
    Replies.answer(caller, () -> ListDisksResponse.newBuilder().addAllDisks(view.disks()).build());
  }

  @Override
  public void getDisk(DiskRequest request, StreamObserver<Disk> caller) {
    Replies.answer(caller, () -> view.disk(request.getName()));
  }

  @Override
  public void attachDisk(AttachDiskRequest request, StreamObserver<Disk> caller) {
    change(
        caller,
        request.getName(),
        () ->
            host.attach(
                Messages.spec(request),
                Messages.journalDevice(request.getSettings()),
                request.getDiscardDirty()));
  }

  @Override
  public void setDiskOptions(SetDiskOptionsRequest request, StreamObserver<Disk> caller) {
    String name = request.getName();
    change(
        caller,
        name,
        () ->
            host.setOptions(
                name,
                now -> Messages.apply(request.getSettings(), now),
                Messages.journalDevice(request.getSettings())));
  }

  @Override
  public void drainDisk(DiskRequest request, StreamObserver<DrainProgress> caller) {
    Replies.progress(caller, remaining -> host.drain(request.getName(), remaining));
  }

  @Override
  public void detachDisk(DetachDiskRequest request, StreamObserver<DrainProgress> caller) {
    Replies.progress(
        caller, remaining -> host.detach(request.getName(), request.getDiscardDirty(), remaining));
  }

  @Override
  public void snapshotDisk(SnapshotDiskRequest request, StreamObserver<DrainProgress> caller) {
    Replies.progress(
        caller, remaining -> host.snapshot(request.getName(), request.getOverlay(), remaining));
  }

  @Override
  public void resizeDisk(ResizeDiskRequest request, StreamObserver<Disk> caller) {
    change(caller, request.getName(), () -> host.resize(request.getName(), request.getSizeBytes()));
  }

  @Override
  public void reopenDisk(ReopenDiskRequest request, StreamObserver<Disk> caller) {
    ReopenOptions options =
        new ReopenOptions(
            request.hasImage() ? request.getImage() : null,
            request.getDiscardDirty(),
            request.getForce());
    change(caller, request.getName(), () -> host.reopen(request.getName(), options));
  }

  @Override
  public void checkImageRoots(
      CheckImageRootsRequest request, StreamObserver<CheckImageRootsResponse> caller) {
    Replies.answer(caller, view::checkImageRoots);
  }

  @Override
  public void moveDisk(MoveDiskRequest request, StreamObserver<MoveDiskResponse> caller) {
    Replies.after(
        caller,
        () ->
            host.move(
                request.getName(), request.getTo(), Messages.moveOptions(request.getSettings())),
        MoveDiskResponse::getDefaultInstance);
  }

  @Override
  public void expectDisk(ExpectDiskRequest request, StreamObserver<Disk> caller) {
    String name = request.getName();
    change(caller, name, () -> host.expect(name, Messages.moveOptions(request.getSettings())));
  }

  @Override
  public void claimDisk(DiskRequest request, StreamObserver<Disk> caller) {
    change(caller, request.getName(), () -> host.start(request.getName()));
  }

  @Override
  public void releaseDisk(DiskRequest request, StreamObserver<ReleaseDiskResponse> caller) {
    Replies.after(
        caller,
        () -> {
          host.release(request.getName());
          view.requireKnown(request.getName());
        },
        ReleaseDiskResponse::getDefaultInstance);
  }

  @Override
  public void takeOverDisk(TakeOverDiskRequest request, StreamObserver<DrainProgress> caller) {
    TakeoverOptions options =
        new TakeoverOptions(request.getFenced(), request.getDiscardDirty(), request.getForce());
    Replies.progress(caller, remaining -> host.takeOver(request.getName(), options, remaining));
  }

  @Override
  public void listMigrations(
      ListMigrationsRequest request, StreamObserver<ListMigrationsResponse> caller) {
    Replies.answer(caller, view::migrations);
  }

  @Override
  public void cancelMigration(DiskRequest request, StreamObserver<CancelMigrationResponse> caller) {
    Replies.after(
        caller,
        () -> host.cancelMigration(request.getName()),
        CancelMigrationResponse::getDefaultInstance);
  }

  @Override
  public void setMigrationRate(
      SetMigrationRateRequest request, StreamObserver<SetMigrationRateResponse> caller) {
    Replies.answer(
        caller,
        () -> {
          long rate = Messages.rate(request.getRateBytesPerSecond());
          if (request.getName().isEmpty()) {
            host.setHostRate(rate);
          } else {
            host.setMigrationRate(request.getName(), rate);
          }
          return SetMigrationRateResponse.getDefaultInstance();
        });
  }

  /** Makes a change to a disk, and answers with the state of the disk afterwards. */
  private void change(StreamObserver<Disk> caller, String disk, Replies.Action change) {
    Replies.after(caller, change, () -> view.disk(disk));
  }
}
