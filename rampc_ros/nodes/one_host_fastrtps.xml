<?xml version="1.0" encoding="UTF-8"?>
<!-- For simulations on one host. By default, Fast DDS 2 repeats a lost announcement or heartbeat
     only after 3 s, which is longer than most runs. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="rampc" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>0</sec><nanosec>250000000</nanosec></leaseAnnouncement>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
  <data_writer profile_name="rampc" is_default_profile="true">
    <historyMemoryPolicy>PREALLOCATED_WITH_REALLOC</historyMemoryPolicy>
    <times>
      <heartbeatPeriod><sec>0</sec><nanosec>50000000</nanosec></heartbeatPeriod>
    </times>
  </data_writer>
</profiles>
