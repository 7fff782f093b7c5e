<domain xmlns:qemu="http://libvirt.org/schemas/domain/qemu/1.0" type="kvm">
  <name>web</name>
  <uuid>5b2c6f0e-1c0a-4f57-9d0b-7a3e8c1d2f44</uuid>
  <description>Café &amp; shop
  second line</description>
  <memory unit="GiB">2</memory>
  <os>
    <type arch="x86_64" machine="q35">hvm</type>
  </os>
  <devices>
    <disk device="disk" snapshot="no" type="network">
      <driver cache="none" detect_zeroes="unmap" discard="unmap" name="qemu" type="raw"/>
      <target bus="virtio" dev="vda"/>
      <boot order="1"/>
      <source name="web-vda/placeholder" protocol="nbd">
        <host socket="/run/flashfleet/nbd.sock" transport="unix"/>
      </source>
      <alias name="ua-flashfleet-vda"/>
    </disk>
    <disk device="disk" snapshot="no" type="network">
      <driver name="qemu" type="raw"/>
      <target bus="scsi" dev="sda"/>
      <alias name="ua-data"/>
      <source name="web-sda/placeholder" protocol="nbd">
        <host socket="/run/flashfleet/nbd.sock" transport="unix"/>
      </source>
    </disk>
    <disk device="disk" snapshot="no" type="network">
      <driver name="qemu" type="raw"/>
      <target bus="virtio" dev="vdb"/>
      <source name="web-vdb/placeholder" protocol="nbd">
        <host socket="/run/flashfleet/nbd.sock" transport="unix"/>
      </source>
      <alias name="ua-flashfleet-vdb"/>
    </disk>
    <disk device="cdrom" type="file">
      <source file="/srv/iso/install.iso"/>
      <target bus="sata" dev="sdb"/>
    </disk>
    <disk device="disk" type="file">
      <source file="/srv/vm/secret.luks">
        <encryption format="luks">
          <secret type="passphrase" usage="secret"/>
        </encryption>
      </source>
      <target bus="virtio" dev="vdc"/>
    </disk>
    <disk device="disk" type="file">
      <driver name="qemu" type="vmdk"/>
      <source file="/srv/vm/old.vmdk"/>
      <target bus="virtio" dev="vdd"/>
    </disk>
    <disk device="disk" type="block">
      <source dev="/dev/san/quorum"/>
      <target bus="virtio" dev="vde"/>
      <shareable/>
    </disk>
  </devices>
  <metadata>
    <flashfleet:disks xmlns:flashfleet="urn:flashfleet:libvirt" version="1">
      <flashfleet:original name="web-vda">
        <disk device="disk" type="file">
      <driver cache="none" detect_zeroes="unmap" discard="unmap" name="qemu" type="qcow2"/>
      <source file="/srv/vm/web.qcow2">
        <seclabel model="dac" relabel="no"/>
      </source>
      <backingStore type="file">
        <format type="raw"/>
        <source file="/srv/vm/base.raw"/>
      </backingStore>
      <target bus="virtio" dev="vda"/>
      <boot order="1"/>
    </disk>
      </flashfleet:original>
      <flashfleet:original name="web-sda">
        <disk device="disk" snapshot="external" type="block">
      <driver name="qemu" type="raw"/>
      <source dev="/dev/san/data"/>
      <target bus="scsi" dev="sda"/>
      <alias name="ua-data"/>
    </disk>
      </flashfleet:original>
      <flashfleet:original name="web-vdb">
        <disk device="disk" type="network">
      <driver name="qemu" type="raw"/>
      <source name="a b" protocol="nbd">
        <host name="fd00::1" port="10810"/>
      </source>
      <target bus="virtio" dev="vdb"/>
    </disk>
      </flashfleet:original>
    </flashfleet:disks>
  </metadata>
  <qemu:commandline>
    <qemu:arg value="-blockdev"/>
    <qemu:arg value="{&quot;driver&quot;:&quot;nbd&quot;,&quot;node-name&quot;:&quot;flashfleet-vda&quot;,&quot;server&quot;:{&quot;type&quot;:&quot;unix&quot;,&quot;path&quot;:&quot;/run/flashfleet/nbd.sock&quot;},&quot;export&quot;:&quot;web-vda&quot;,&quot;reconnect-delay&quot;:600,&quot;discard&quot;:&quot;unmap&quot;,&quot;detect-zeroes&quot;:&quot;unmap&quot;}"/>
    <qemu:arg value="-blockdev"/>
    <qemu:arg value="{&quot;driver&quot;:&quot;nbd&quot;,&quot;node-name&quot;:&quot;flashfleet-sda&quot;,&quot;server&quot;:{&quot;type&quot;:&quot;unix&quot;,&quot;path&quot;:&quot;/run/flashfleet/nbd.sock&quot;},&quot;export&quot;:&quot;web-sda&quot;,&quot;reconnect-delay&quot;:600}"/>
    <qemu:arg value="-blockdev"/>
    <qemu:arg value="{&quot;driver&quot;:&quot;nbd&quot;,&quot;node-name&quot;:&quot;flashfleet-vdb&quot;,&quot;server&quot;:{&quot;type&quot;:&quot;unix&quot;,&quot;path&quot;:&quot;/run/flashfleet/nbd.sock&quot;},&quot;export&quot;:&quot;web-vdb&quot;,&quot;reconnect-delay&quot;:600}"/>
  </qemu:commandline>
  <qemu:override>
    <qemu:device alias="ua-flashfleet-vda">
      <qemu:frontend>
        <qemu:property name="drive" type="string" value="flashfleet-vda"/>
      </qemu:frontend>
    </qemu:device>
    <qemu:device alias="ua-data">
      <qemu:frontend>
        <qemu:property name="drive" type="string" value="flashfleet-sda"/>
      </qemu:frontend>
    </qemu:device>
    <qemu:device alias="ua-flashfleet-vdb">
      <qemu:frontend>
        <qemu:property name="drive" type="string" value="flashfleet-vdb"/>
      </qemu:frontend>
    </qemu:device>
  </qemu:override>
</domain>
